"""The objective (1), one term after another, and what to do when Module II refuses the result."""

import math
import time
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace

from gridmend.case.model import Case, Floats
from gridmend.grid.draws import profile_factor
from gridmend.grid.islands import UTILITY, islands_of, served_weighted
from gridmend.grid.state import GridState
from gridmend.plan.algebra import Linear, total
from gridmend.plan.methods.areas import Areas
from gridmend.plan.methods.base import Method
from gridmend.plan.methods.misocp.balance import imbalances, voltage_exponents
from gridmend.plan.methods.misocp.circuit import Circuit
from gridmend.plan.methods.misocp.cones import ConeSolver
from gridmend.plan.methods.misocp.decisions import ISOLABLE_LINE, Decisions
from gridmend.plan.methods.misocp.period import Period
from gridmend.plan.search import Search
from gridmend.plan.types import Options
from gridmend.verify.verifier import Verdict

MOST_ROUNDS = 20
ENS_GAP = 1e-4  # of all that could be restored
OPERATION_GAP = 0.05
# w1 is 1, for an hour of F* in pu.
MOVE_WEIGHT = 1.0  # w2, for a tap or capacitor step
START_WEIGHT = 1.0
LOSS_WEIGHT = 0.1  # keeps the cones tight
TIGHTER = 2e-4  # beyond what the power flow found, in pu or as a share of a rating


@dataclass(frozen=True)
class Choice:
    """A solution of the program."""

    state: GridState
    deviation: float  # of current above the threshold: F* summed over lines and hours
    values: Floats
    is_proven: bool  # no solution has less energy not supplied


class Misocp(Method):
    name = "misocp"

    def __init__(self, search: Search, options: Options) -> None:
        super().__init__(search, options)
        case = self.case
        if {name for name, _ in islands_of(case, self.situation.grid).roots} != {UTILITY}:
            raise self.refusal("it restores from neighbouring feeders, and no substation is live")
        if reason := next(imbalances(case, search.verifier.power_flow.normal), None):
            raise self.refusal(f"it needs a balanced feeder, and {reason}")
        self._solver = ConeSolver(options.solver, search.backend.warnings)
        with self.stopwatch.on("plan"):
            self._exponents = voltage_exponents(case)
        self._hours = _hours(case, self.situation.now_s)
        self.choice: Choice | None = None  # the last

    def targets(self, frozen: Set[str], deadline: float) -> Iterator[GridState]:
        now_s = self.situation.now_s
        with self.stopwatch.on("plan"):
            circuit = Circuit(self.search.verifier, Areas(self.case, self.situation, frozen), now_s)
            if element := circuit.loop():
                raise self.refusal(f"it needs a radial grid, and {element} is in a loop")
            decisions = Decisions(circuit, self.situation.barred, now_s)
        if decisions.on.keys().isdisjoint(circuit.areas.dark):
            self.bound_kw = self.search.nothing.weighted_kw
            return
        refused = None
        for attempt in range(MOST_ROUNDS):
            with self.stopwatch.on("plan"):
                choice = self._optimum(decisions, deadline)
            if choice is None:
                break
            self.choice = choice
            if not attempt and choice.is_proven and len(self._hours) == 1:
                self.bound_kw = served_weighted(self.case, choice.state)
            verdict = self.judged(choice.state)
            if verdict.secure:
                yield verdict.state
            refused = None if verdict.secure else verdict.state
            if time.monotonic() > deadline:
                break
            if not _tighten(circuit, verdict, 2**attempt * TIGHTER):
                decisions.forbid(choice.values)
        if refused:
            yield refused  # the sequencer takes it as far as it is secure

    def _optimum(self, decisions: Decisions, deadline: float) -> Choice | None:
        """Each term is held at its best while the next is minimized."""
        program = decisions.program.variant()
        periods = {h: Period(program, decisions, self._exponents, h) for h in self._hours}
        cones = [cone for period in periods.values() for cone in period.cones]
        not_supplied = self._not_supplied(decisions)
        deviation = total(self._hours[h] * period.deviation for h, period in periods.items())
        loss = total(self._hours[h] * period.loss for h, period in periods.items())
        operation = deviation + MOVE_WEIGHT * decisions.moves + START_WEIGHT * decisions.starts
        terms = [
            (not_supplied, ENS_GAP * program.highest(not_supplied), 0.6),
            (decisions.switching, ISOLABLE_LINE / 2, 0.6),
            (operation + LOSS_WEIGHT * loss, OPERATION_GAP, 0.8),
        ]
        values, is_proven = None, False
        for term, gap, share in terms:
            time_s = share * (deadline - time.monotonic())
            solution = self._solver.minimize(program, cones, term, time_s, gap, values)
            if solution.values is None:
                break
            values = solution.values
            is_proven |= term is not_supplied and term.at(values) <= solution.bound + 2 * gap
            program.require(term <= term.at(values) + gap / 2)
        if values is None:
            return None
        return Choice(decisions.state(values), deviation.at(values), values, is_proven)

    def _not_supplied(self, decisions: Decisions) -> Linear:
        """(2), in weighted kWh."""
        parts = []
        for name in decisions.circuit.areas.dark:
            load = self.case.loads[name]
            hours = sum(count * profile_factor(load, hour) for hour, count in self._hours.items())
            parts.append(load.weight * load.kw * hours * (1 - decisions.share(name)))
        return total(parts)


def _hours(case: Case, now_s: float) -> dict[int | None, float]:
    """How many hours are left of each mix of load, by the first hour that has it."""
    first: dict[tuple[float, ...], int] = {}
    counts: dict[int | None, float] = {}
    for hour in range(int(now_s // 3600), math.ceil(case.horizon_s / 3600)):
        mix = tuple(profile_factor(load, hour) for load in case.loads.values())
        like = first.setdefault(mix, hour)
        seconds = min(case.horizon_s, 3600 * (hour + 1)) - max(now_s, 3600 * hour)
        counts[like] = counts.get(like, 0.0) + seconds / 3600
    return counts


def _tighten(circuit: Circuit, verdict: Verdict, margin: float) -> bool:
    """Move each broken limit inward by what the program missed. False if it has none of them."""
    elements, tightened = list(circuit.case.feeder.branches), False
    worst = {(v.kind, v.index): v for v in sorted(verdict.violations, key=lambda v: v.excess)}
    for (kind, index), violation in worst.items():
        miss = violation.excess + margin
        if kind in ("low", "high"):
            bus = circuit.bus_of((index,))
            bus, limits = (
                circuit.moved.get(bus, bus),
                circuit.v_min if kind == "low" else circuit.v_max,
            )
            limits[bus] += miss if kind == "low" else -miss
            tightened = True
        for place, section in enumerate(circuit.sections) if kind in ("amps", "kva") else ():
            if section.element == elements[index]:
                circuit.sections[place] = replace(
                    section,
                    max_current=section.max_current / (1 + miss * (kind == "amps")),
                    max_power=section.max_power / (1 + miss * (kind == "kva")),
                )
                tightened = True
    return tightened
