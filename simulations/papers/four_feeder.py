"""What the two studies of the four-feeder system share."""

MASTER = "four-feeder/Master.dss"
# The sizes are those of Li et al., Table II.
GENERATORS = [
    {"name": "MG1", "bus": "a264", "kw": 5150, "kvar": 2250},
    {"name": "MG2", "bus": "b248", "kw": 1650, "kvar": 950},
    {"name": "MG3", "bus": "c75", "kw": 2500, "kvar": 1750},
    {"name": "MG4", "bus": "d266", "kw": 1000, "kvar": 550},
]


def heads(max_kva: float) -> list[dict[str, object]]:
    """The limit of each feeder's transformer, set on the switch that leaves it."""
    return [{"name": f"sw_{f}267_{f}1", "max_kva": max_kva} for f in "abcd"]
