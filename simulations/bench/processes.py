"""Whole processes: their time, their peak memory and what they print."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BARE = """
import sys
import opendssdirect as dss
dss.Text.Command(f'redirect "{sys.argv[1]}"')
dss.Solution.Solve()
assert dss.Solution.Converged()
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float  # of the largest process, if it starts others
    printed: str

    @property
    def plan(self) -> dict[str, Any]:
        return json.loads(self.printed)


def plan(case: Path) -> list[str]:
    return ["-m", "gridmend", "plan", str(case), "--json"]


def bare(master: Path) -> list[str]:
    """Load a feeder in OpenDSS, and solve it."""
    return ["-c", BARE, str(master)]


def run(arguments: list[str]) -> Run:
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"This failed: python {' '.join(arguments)}")
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Run(time.perf_counter() - began, peak_mb, printed)


def side_by_side(commands: Mapping[str, list[str]], repeats: int) -> dict[str, Run]:
    """The median run of each. They take turns, so that a slow minute slows them all."""
    rounds = [{name: run(command) for name, command in commands.items()} for _ in range(repeats)]
    return {
        name: Run(
            statistics.median(one[name].seconds for one in rounds),
            statistics.median(one[name].peak_mb for one in rounds),
            rounds[-1][name].printed,
        )
        for name in commands
    }
