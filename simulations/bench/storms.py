"""The CPU time of a simulated storm on IEEE 123, beside that of a fresh solve.

    .venv/bin/python simulations/bench/storms.py [STORMS]

A storm is what `gridmend simulate` makes of it: all five policies, nearest-first routing and the
clairvoyant operator. The study begins with nothing remembered, so its mean falls as it grows.
"""

import json
import os
import statistics
import sys
import time
from pathlib import Path
from typing import get_args

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command has it

from gridmend.case.load import load_case
from gridmend.decide import work
from gridmend.decide.core import Core
from gridmend.decide.events import Policy
from gridmend.plan.planner import Planner
from gridmend.study.scenario import read_scenario
from gridmend.study.simulate import entrants_for, simulation_document
from gridmend.study.trial import Bench

CASE = "ieee123-crews"
EASIER_CASE = "ieee123-islanded"  # two unknown switches, not seven
SCENARIO = Path(__file__).resolve().parents[1] / "scenarios" / "two-crews.toml"
FRESH_REPEATS = 3


def fresh_s(name: str) -> float:
    """The agent's first decision on a case, in a planner that has loaded the feeder."""
    case = load_case(name)
    planner, request, times_s = Planner(case), Core(case, None).start().request, []
    for _ in range(FRESH_REPEATS):
        began = time.process_time()
        work.answer(planner, request)
        times_s.append(time.process_time() - began)
    return statistics.median(times_s)


def measure(storms: int = 1000) -> dict[str, float]:
    case = load_case(CASE)
    scenario = read_scenario(SCENARIO, case)
    entrants = entrants_for(get_args(Policy), scenario)
    solves_s = {"fresh_s": fresh_s(CASE), "easier_fresh_s": fresh_s(EASIER_CASE)}
    began = time.process_time()
    bench = Bench(case, scenario, 0, entrants)
    results = {number: bench(number) for number in range(1, storms + 1)}
    storm_s = (time.process_time() - began) / storms
    document = simulation_document(case, 0, storms, entrants, results)
    if failures := document["failures"]:
        raise RuntimeError(f"a run failed: {failures[0]}")
    return {
        "storms": storms,
        "runs_a_storm": len(entrants),
        "storm_s": round(storm_s, 3),
        **{name: round(seconds, 3) for name, seconds in solves_s.items()},
        "lookahead_share": document["policies"][0]["share"]["mean"],
    }


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
