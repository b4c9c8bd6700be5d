"""The binary program as one object: built once, taught as it goes, and solved in two stages."""

import math
import time
from collections.abc import Iterable, Set
from dataclasses import replace

from gridmend.case.model import Floats
from gridmend.grid.state import GridState
from gridmend.plan.algebra import Linear, Program, Row, total
from gridmend.plan.districts import Districts
from gridmend.plan.effort import MANUAL, TAP_STEP
from gridmend.plan.haste import each_island_is_done_in_time
from gridmend.plan.lessons import Lesson
from gridmend.plan.membership import each_load_belongs_to_one_microgrid
from gridmend.plan.power import PowerModel
from gridmend.plan.solvers import Backend
from gridmend.plan.target import Target, read_target
from gridmend.plan.topology import Topology

# Weighted loads that differ by less than this share of what is dark count as equal. Among many
# small loads the linear model cannot tell finer, and no crew should travel for such a gain.
EXACTLY, NEARLY = 1e-6, 2e-3


class Model:
    def __init__(
        self,
        districts: Districts,
        frozen: Set[str],
        lessons: Iterable[Lesson],
        program: Program | None = None,
        all_cold: bool = False,
        hurried: bool = False,
    ) -> None:
        """Two cautions, for targets that no sequence could reach.

        With `all_cold`, loads without breakers must fit with their cold load, all at once. With
        `hurried`, the work must fit the horizon.
        """
        self.program = Program() if program is None else program
        self.frozen = frozen
        self.topology = Topology(self.program, districts, frozen)
        each_load_belongs_to_one_microgrid(self.topology)
        case = districts.case
        self._cold = {}
        if all_cold and case.cold_load:
            unbroken = (name for name in districts.dark if name not in districts.with_breaker)
            self._cold = dict.fromkeys(unbroken, case.cold_load.factor)
        if hurried:
            each_island_is_done_in_time(self.topology)
        dark_kw = sum(case.loads[n].kw * case.loads[n].weight for n in districts.dark)
        self.tolerance_kw = max(dark_kw, 1.0) * (NEARLY if self.topology.divisible else EXACTLY)
        self.power: PowerModel | None = None
        self.bound_kw = math.inf  # of the latest solve with nothing held
        self._most_kw = 0.0
        self.learn(lessons)

    @property
    def effort(self) -> Linear:
        return self.topology.effort + (self.power.effort if self.power else 0)

    def learn(self, lessons: Iterable[Lesson]) -> None:
        for lesson in lessons:
            self.power = self.power or PowerModel(self.topology, self._cold)
            self.power.learn(lesson)

    def forbid(self, target: Target, whatever_the_loads: bool = False) -> None:
        """The last resort: no later target has all of this one's arcs and loads, on its sources."""
        topology = self.topology
        divisible = set(topology.divisible)
        loads = (
            [] if whatever_the_loads else [x for x in topology.on.values() if x not in divisible]
        )
        kept = [*topology.feeds.values(), *loads]
        changes = [1 - x for x in dict.fromkeys(kept) if x.at(target.values) > 0.5]
        sources = [*topology.runs.values(), *topology.leads.values()]
        changes += [1 - x if x.at(target.values) > 0.5 else x for x in sources]
        self.program.require(total(changes) >= 1)

    def forbid_transfers(self, target: Target, ties: Set[str]) -> None:
        """No later target moves live load across all of these ties.

        Where it is one tie alone, it may be tried with other switches opened.
        """
        topology = self.topology
        changes = [
            1 - topology.feeds[arc]
            for arc in target.tree.values()
            if not ties.isdisjoint(arc.edge.links)
        ]
        if len(changes) == 1:
            opened = (
                x
                for edge, x in topology.closed.items()
                if edge.closed and topology.districts.carrying.issuperset(edge.ends)
            )
            changes += [x for x in opened if x.at(target.values) < 0.5]
        self.program.require(total(changes) >= 1)

    def holding(self, target: Target) -> list[Row]:
        """Rows that keep a target's switches and sources as they are."""
        topology = self.topology
        kinds = topology.closed, topology.feeds, topology.runs, topology.leads
        return [x.equals(round(x.at(target.values))) for kind in kinds for x in kind.values()]

    def optimum(
        self, backend: Backend, above_kw: float, deadline: float, held: list[Row] | None = None
    ) -> Target | None:
        """The most weighted load and then the least effort; None unless it beats `above_kw`.

        Where the topology is `held`, no load counts as divisible.
        """
        topology, weighted_kw = self.topology, self.topology.weighted_kw
        program = self.program.variant(*held or (), whole=topology.divisible if held else ())
        gap_kw = self.tolerance_kw / 2
        # A lesson often costs effort only, and then one solve is enough.
        shortcut = not held and self._most_kw > above_kw + self.tolerance_kw
        if shortcut and (target := self._least_effort(backend, program, self._most_kw, deadline)):
            return target
        most = backend.minimize(program, -weighted_kw, (deadline - time.monotonic()) / 3, gap_kw)
        most_kw = -math.inf if most.values is None else weighted_kw.at(most.values)
        if not held:
            self.bound_kw = -most.bound
            # The shortcut is kept only until it has failed once.
            self._most_kw = most_kw if self._most_kw == 0 else -math.inf
        if most.values is None or most_kw <= above_kw + self.tolerance_kw:
            return None
        if held:
            program.require(*(x.equals(x.at(most.values)) for x in topology.divisible))
        target = self._least_effort(backend, program, most_kw, deadline, most.values)
        return target or self.target(most.values)

    def _least_effort(
        self,
        backend: Backend,
        program: Program,
        kw: float,
        deadline: float,
        start: Floats | None = None,
    ) -> Target | None:
        weighted_kw = self.topology.weighted_kw
        program = program.variant(weighted_kw >= kw - self.tolerance_kw / 2)
        # The second term keeps elastic loads from being turned down within the tolerance.
        objective = self.effort - weighted_kw * (1 / max(kw, 1.0))
        gap = MANUAL / 2 if self.topology.divisible else TAP_STEP / 2
        least = backend.minimize(program, objective, (deadline - time.monotonic()) / 3, gap, start)
        return None if least.values is None else self.target(least.values)

    def target(self, values: Floats) -> Target:
        return read_target(self.topology, self.power, values)

    def as_judged(self, target: Target) -> GridState:
        """A target with the cold load that this model counts."""
        now_s = self.topology.districts.situation.now_s
        return replace(target.state, cold_since=dict.fromkeys(self._cold, now_s))
