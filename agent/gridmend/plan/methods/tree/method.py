"""The two phases: the first tree that restores all, or else the one that must shed least."""

import math
import time
from collections.abc import Iterator, Set
from dataclasses import replace
from itertools import islice

import numpy as np

from gridmend.grid.islands import UTILITY, islands_of, served, served_weighted, weighted_kw
from gridmend.grid.state import GridState
from gridmend.plan.methods.areas import Areas
from gridmend.plan.methods.base import Method
from gridmend.plan.methods.tree.graph import ROOT, Graph, NotRadial, SpanningTree
from gridmend.plan.methods.tree.growth import Candidates, benchmarks, subtree
from gridmend.plan.methods.tree.islanding import islanding_steps
from gridmend.plan.methods.tree.shedding import GAP, Shedding
from gridmend.plan.search import Search
from gridmend.plan.stepper import Progress, Stepper
from gridmend.plan.types import Options
from gridmend.verify.verifier import Verdict

MOST_TREES = 200_000
FIRST_PHASE_SHARE = 0.5  # of the time
MOST_SHEDDINGS = 40


class Tree(Method):
    name = "tree"

    def __init__(self, search: Search, options: Options) -> None:
        super().__init__(search, options)
        self.trees = self.power_flows = 0  # looked at, and needed

    def targets(self, frozen: Set[str], deadline: float) -> Iterator[GridState]:
        with self.stopwatch.on("plan"):
            try:
                graph = Graph(Areas(self.case, self.situation, frozen))
            except NotRadial as loop:
                raise self.refusal(f"it needs a radial grid, and {loop} is in a loop") from None
        self.bound_kw = self.search.nothing.weighted_kw + self._worth(graph.dark)
        if not graph.dark:
            return
        search = _TreeSearch(self, graph)
        now = time.monotonic()
        yield from search.full(now + FIRST_PHASE_SHARE * (deadline - now))
        yield from search.partial(deadline)

    def sequenced(
        self, target: GridState, frozen: Set[str], enough_kw: float, deadline: float, refine: bool
    ) -> Progress:
        """The sequencer moves no live load onto a microgrid, so that is done first."""
        steps = islanding_steps(self.case, self.situation.grid, target)
        if not steps:
            return super().sequenced(target, frozen, enough_kw, deadline, refine)
        begun, stepper = self.search.nothing, Stepper(self.search.verifier, self.situation, target)
        with self.stopwatch.on("verify"):
            for step in steps:
                if not isinstance(outcome := stepper.take(begun, step, UTILITY), Progress):
                    return self.search.nothing
                begun = outcome
        rest = self.search.after(begun).sequenced(target, frozen, enough_kw, deadline, refine)
        return replace(rest.progress, steps=begun.steps + rest.progress.steps)

    def _worth(self, loads: list[str]) -> float:
        return sum(self.case.loads[name].kw * self.case.loads[name].weight for name in loads)


class _TreeSearch:
    def __init__(self, method: Tree, graph: Graph) -> None:
        self._method, self._graph, self._case = method, graph, method.case
        self._candidates = Candidates(graph)
        self._served = served(self._case, graph.areas.start)
        self._full_kw = method.bound_kw
        # The trees that have been looked at, with what each cannot serve for want of a phase.
        self._seen: dict[int, float] = {}
        self._complete = False

    def full(self, deadline: float) -> Iterator[GridState]:
        """The trees that restore all and keep the limits, in order of switch operations."""
        method, candidates = self._method, self._candidates
        for level in self._graph.levels():
            with method.stopwatch.on("plan"):
                room = MOST_TREES - len(candidates.trees)
                places = candidates.add(sorted(islice(level, room), key=self._graph.effort))
            for place in places:
                method.trees += 1
                if not candidates.is_overloaded(place):
                    if state := self._tried(place):
                        yield state
                    if time.monotonic() > deadline:
                        return
            if len(places) == room or time.monotonic() > deadline:
                return
        self._complete = True

    def partial(self, deadline: float) -> Iterator[GridState]:
        """Best first. A tree's least shedding is worked out only while it might be the best."""
        method, tolerance_kw = self._method, GAP * self._full_kw
        found: list[tuple[float, GridState]] = []  # by what they shed
        sheddings = 0
        while True:
            with method.stopwatch.on("plan"):
                place, least_kw = self._most_promising(tolerance_kw)
            spent = sheddings == MOST_SHEDDINGS or (sheddings and time.monotonic() > deadline)
            best = min(found, key=lambda pair: round(pair[0] / tolerance_kw), default=None)
            if best and (spent or best[0] <= least_kw + tolerance_kw):
                if self._complete and method.bound_kw == self._full_kw:
                    method.bound_kw -= min(best[0], least_kw)
                found = [pair for pair in found if pair is not best]
                yield best[1]
            elif spent or least_kw == math.inf:
                return
            elif place not in self._seen and time.monotonic() < deadline:
                if state := self._tried(place):  # the benchmark that ruled it out was wrong
                    found.append((0.0, state))
            else:
                sheddings += 1
                if state := self._shed(place, deadline):
                    found.append((self._full_kw - served_weighted(self._case, state), state))

    def _most_promising(self, tolerance_kw: float) -> tuple[int, float]:
        """Of the trees that may have to shed the least, the one with the fewest operations."""
        least_kw = self._candidates.least_shed_kw()
        seen = list(self._seen)
        least_kw[seen] = np.maximum(least_kw[seen], list(self._seen.values()))
        place = int(np.argmax(least_kw <= least_kw.min() + tolerance_kw))
        return place, float(least_kw[place])

    def _tried(self, place: int) -> GridState | None:
        """The state of a tree with all loads on, if it is secure."""
        method, case, dark = self._method, self._case, self._graph.dark
        with method.stopwatch.on("plan"):
            tree = SpanningTree(self._graph, self._candidates.trees[place])
            state = tree.state(dict.fromkeys(dark, 1.0))
            self._seen[place] = math.inf
            if not self._can_be_reached(state):
                return None
            if lacking := set(dark) - islands_of(case, state).supplied:
                self._seen[place] = weighted_kw(case, state, lacking)
                return None
        verdict = self._power_flow(state)
        if verdict.secure:
            return verdict.state
        self._seen[place] = 0.0
        with method.stopwatch.on("plan"):
            for benchmark in benchmarks(tree, verdict):
                self._candidates.learn(benchmark)
        return None

    def _can_be_reached(self, state: GridState) -> bool:
        kept = self._served <= islands_of(self._case, state).supplied
        return kept and islanding_steps(self._case, self._graph.areas.start, state) is not None

    def _power_flow(self, state: GridState) -> Verdict:
        """With the taps as they stand. Module II may move them unless a rating is broken."""
        method = self._method
        method.power_flows += 1
        with method.stopwatch.on("verify"):
            verdict = method.search.verifier.check(state, method.situation.now_s)
        kinds = {violation.kind for violation in verdict.violations}
        return method.judged(state) if kinds <= {"low", "high", "kvar"} else verdict

    def _shed(self, place: int, deadline: float) -> GridState | None:
        """Also shows what each feeder of the tree must shed, wherever else it turns up."""
        self._seen[place] = math.inf
        tree = SpanningTree(self._graph, self._candidates.trees[place])
        if not self._can_be_reached(tree.state(dict.fromkeys(self._graph.dark, 1.0))):
            return None
        if (state := Shedding(self._method, tree).least(deadline)) is None:
            return None
        on, areas = served(self._case, state), self._graph.areas
        shed_kw = dict[int, float]()
        for name in self._graph.dark:
            load, head = self._case.loads[name], tree.head(self._graph.vertex(areas.of_load(name)))
            off = 1 - state.share(name) * (name in on)
            shed_kw[head] = shed_kw.get(head, 0.0) + off * load.kw * load.weight
        for head, kw in shed_kw.items():
            if kw and head != ROOT:
                self._candidates.learn(subtree(tree, head, kw))
        return state
