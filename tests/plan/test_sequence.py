"""The order of steps against all valid orders, on random small feeders. OpenDSS is not needed
for the oracle: lines are short, so a state is valid if it is radial and within its ratings."""

import itertools
import random

import pytest

from tiny import feeder, line, load, plan_of, switch, table, tie

HORIZON_S = 4 * 3600
KW_PER_AMP = 12.47 * 3**0.5


def random_case(rng):
    """A fault darkens a small tree; two feeders with some room reach it, and share a load."""
    closed = {"iso": ("b", "d0"), "sp": ("n", "p")}
    closed |= {f"s{i}": (f"d{rng.randrange(i)}", f"d{i}") for i in range(1, 4)}
    dark = [f"d{i}" for i in range(4)]
    opened = {"tn": ("n", rng.choice(dark)), "tm": ("m", rng.choice(dark)), "tp": ("m", "p")}
    loads = {
        bus.upper(): (bus, rng.randrange(100, 700, 10), rng.randint(1, 5)) for bus in [*dark, "p"]
    }
    breakers = {
        f"X{i}": (rng.choice(dark), rng.randrange(50, 300, 10), rng.randint(1, 9))
        for i in range(rng.randint(0, 2))
    }
    return {
        "closed": closed,
        "opened": opened,
        "loads": loads,
        "breakers": breakers,
        "amps": {"n": rng.randint(40, 90), "m": rng.randint(30, 70)},
        "seconds": {name: rng.choice([30, 120, 300, 900]) for name in closed | opened},
    }


def files_of(case):
    elements = [switch("s0", "sub", "a"), line("bad", "a", "b")]
    elements += [line(f"head_{bus}", "sub", bus, amps=amps) for bus, amps in case["amps"].items()]
    elements += [switch(name, *ends) for name, ends in case["closed"].items()]
    elements += [tie(name, *ends) for name, ends in case["opened"].items()]
    elements += [load(name, bus, kw) for name, (bus, kw, _) in case["loads"].items()]
    keys = ['faults = ["bad"]']
    keys += [table("switch", name, operate_time=s) for name, s in case["seconds"].items()]
    keys += [table("load", name, weight=weight) for name, (_, _, weight) in case["loads"].items()]
    keys += [table("load", n, bus=b, kw=kw, weight=w) for n, (b, kw, w) in case["breakers"].items()]
    return feeder(*elements), *keys


def served_in(case, closed, picked):
    """The loads served, or None if the state is not valid."""
    ends = [ends for name, ends in (case["closed"] | case["opened"]).items() if name in closed]
    served, seen = {}, set()
    for head, amps in case["amps"].items():
        buses = {head}
        while more := {bus for pair in ends if buses & set(pair) for bus in pair} - buses:
            buses |= more
        loads = case["loads"] | {name: case["breakers"][name] for name in picked}
        here = {name: entry for name, entry in loads.items() if entry[0] in buses}
        is_radial = sum(pair[0] in buses for pair in ends) < len(buses) and not seen & buses
        if "b" in buses or not is_radial or sum(e[1] for e in here.values()) > amps * KW_PER_AMP:
            return None
        served |= here
        seen |= buses
    return served


def energy_kwh(case, steps):
    """Weighted energy of steps taken one after another, or None if the order is not valid."""
    closed, picked, now_s = set(case["closed"]), set(), 0
    served = served_in(case, closed, picked)
    kwh = sum(kw * weight for _, kw, weight in served.values()) * HORIZON_S / 3600
    for step in steps:
        if step["action"] == "pick_up":
            picked, now_s = picked | set(step["devices"]), now_s + 10
        else:
            closed ^= set(step["devices"])
            now_s += sum(case["seconds"][name] for name in step["devices"])
        before, served = served, served_in(case, closed, picked)
        if served is None or before.keys() - served.keys():
            return None
        gained = [served[name] for name in served.keys() - before.keys()]
        kwh += sum(kw * weight for _, kw, weight in gained) * (HORIZON_S - now_s) / 3600
    return kwh


@pytest.mark.parametrize("seed", range(24))
def test_no_valid_order_serves_more_energy(tmp_path, seed):
    case = random_case(random.Random(seed))
    steps = plan_of(tmp_path, *files_of(case))["steps"]
    energies = [energy_kwh(case, order) for order in itertools.permutations(steps)]
    assert energy_kwh(case, steps) == pytest.approx(max(filter(None, energies)), rel=1e-9)
