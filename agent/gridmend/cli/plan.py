"""`gridmend plan`."""


def plan() -> None:
    """Print the best verified plan with the switches known to be operable."""
    raise NotImplementedError
