"""The loop between the two modules: choose a target, verify it, learn from a refusal, sequence."""

import math
import time
from collections.abc import Callable, Hashable, Set
from dataclasses import dataclass, replace

from gridmend.grid.islands import served, served_weighted
from gridmend.grid.state import GridState, Settings
from gridmend.plan.algebra import Row
from gridmend.plan.districts import Districts
from gridmend.plan.lessons import Lesson, lessons_from
from gridmend.plan.model import Model
from gridmend.plan.sequence import Sequenced, sequence
from gridmend.plan.solvers import Backend
from gridmend.plan.stepper import Progress
from gridmend.plan.stopwatch import Stopwatch
from gridmend.plan.target import Target
from gridmend.plan.transfers import Way, way_to
from gridmend.plan.types import Situation
from gridmend.verify.verifier import NO_SOLUTION, Verifier

MOST_ROUNDS = 80
MOST_LESSONS_ON_ONE_TARGET = 8
MISSES_BEFORE_CAUTION = 4  # targets that are secure, but that no sequence reaches
MOST_MISSES = 8
SEARCH_SHARE = 0.7  # of the time; the rest is for sequencing the last target, secure or not


@dataclass(frozen=True)
class Found:
    progress: Progress
    bound_kw: float  # no plan serves more, as far as the linear model can tell
    tolerance_kw: float = 0.0  # a plan within this much is as good
    target: Target | None = None
    out_of_time: bool = False


class Search:
    """All searches in one situation. They share its districts, and all that is learned."""

    def __init__(
        self, verifier: Verifier, backend: Backend, situation: Situation, stopwatch: Stopwatch
    ) -> None:
        self.verifier, self.backend, self.situation = verifier, backend, situation
        self._case, self._stopwatch = verifier.case, stopwatch
        self.districts = Districts(self._case, situation)
        self.lessons: list[Lesson] = []
        self._ways: dict[Hashable, Way] = {}
        self.nothing = Progress(situation.grid, served_weighted(self._case, situation.grid))

    def best(
        self,
        frozen: Set[str],
        deadline: float,
        refine: bool = True,
        constrain: Callable[[Model], None] = lambda _: None,
    ) -> Found:
        """The best plan that leaves the `frozen` links alone, under any further constraints."""
        if self.situation.now_s > self._case.horizon_s:
            return Found(self.nothing, self.nothing.weighted_kw)
        model = Model(self.districts, frozen, self.lessons)
        constrain(model)
        choosing_ends = time.monotonic() + SEARCH_SHARE * (deadline - time.monotonic())
        best, reached, bound_kw = self.nothing, None, math.inf
        for miss in range(1, MOST_MISSES + 1):
            target, secure = self._secure_target(model, best.weighted_kw, choosing_ends)
            if miss == 1:
                bound_kw = model.bound_kw
            if target is None:
                break
            enough_kw = served_weighted(self._case, target.state) - model.tolerance_kw
            result = self.sequenced(target.state, frozen, enough_kw, deadline, refine)
            if result.progress.weighted_kw > best.weighted_kw + 1e-9:
                best, reached = result.progress, target
            if best.weighted_kw >= enough_kw or not secure:
                break
            if miss == MISSES_BEFORE_CAUTION or (miss == 1 and model.topology.divisible):
                model = Model(self.districts, frozen, self.lessons, None, True, result.overran)
                constrain(model)
            else:
                model.forbid(target)
        bound_kw = min(bound_kw, self.nothing.weighted_kw + self._dark_kw())
        late = time.monotonic() > choosing_ends
        return Found(best, max(bound_kw, best.weighted_kw), model.tolerance_kw, reached, late)

    def after(self, progress: Progress) -> "Search":
        """The searches that are left once some steps are done."""
        now_s = max((step.at_s for step in progress.steps), default=self.situation.now_s)
        situation = replace(self.situation, grid=progress.state, now_s=now_s)
        return Search(self.verifier, self.backend, situation, self._stopwatch)

    def sequenced(
        self, target: GridState, frozen: Set[str], enough_kw: float, deadline: float, refine: bool
    ) -> Sequenced:
        begun = self._way_to(target, frozen).detour or self.nothing
        with self._stopwatch.on("verify"):
            situation = self._with(frozen)
            return sequence(self.verifier, situation, begun, target, enough_kw, deadline, refine)

    def verified(self, model: Model, target: Target) -> Target | None:
        """The target with settings that make it secure. Failing that, the model learns why not."""
        verifier, now_s, barred = self.verifier, self.situation.now_s, self.situation.barred
        state = model.as_judged(target)
        with self._stopwatch.on("verify"):
            # The model's own settings are a last try: Module II finds fewer moves, if it can.
            verdict = verifier.secure(self._unmoved(state), now_s, verifier.all_zones, barred)
            if model.power and not verdict.secure:
                verdict = verifier.check(state, now_s)
            if verdict.secure:
                return replace(target, state=replace(verdict.state, cold_since={}))
            for _ in range(4):  # far beyond collapse there is no point to learn from: go nearer
                if verdict.breaches == [NO_SOLUTION]:
                    verdict = verifier.check(self._lightened(verdict.state), now_s)
            point = next((point for point in verdict.points if point.violations), None)
            if point is None:
                model.forbid(target, whatever_the_loads=verdict.breaches == [NO_SOLUTION])
                return None
            lessons = lessons_from(verifier, self.districts, target.tree, point, not self.lessons)
        self.lessons += lessons
        model.learn(lessons)
        return None

    def _secure_target(
        self, model: Model, above_kw: float, deadline: float
    ) -> tuple[Target | None, bool]:
        """The best target that Module II accepts; or, when time is up, the last that it refused."""
        held: list[Row] | None = None
        relaxed = target = None
        refusals: dict[object, int] = {}
        for _ in range(MOST_ROUNDS):
            if target and time.monotonic() > deadline:
                break
            with self._stopwatch.on("plan"):
                proposed = model.optimum(self.backend, above_kw, deadline, held)
            if proposed is None and relaxed:
                model.forbid(relaxed)
                held = relaxed = None
                continue
            if proposed is None:
                proven = model.bound_kw <= above_kw + 2 * model.tolerance_kw
                return (None, True) if proven else (self._whole(target), False)
            target = proposed
            if (secure := self.verified(model, target)) is None:
                key = target.state.open_links, target.state.open_breakers
                refusals[key] = refusals.get(key, 0) + 1
                if refusals[key] == MOST_LESSONS_ON_ONE_TARGET:
                    model.forbid(target)
            elif ties := self._way_to(secure.state, model.frozen).impossible_ties:
                model.forbid_transfers(target, ties)
                held = relaxed = target = None
            elif self._whole(secure) is secure:
                return secure, True
            else:
                held, relaxed = model.holding(target), target
        return self._whole(target), False

    def _way_to(self, target: GridState, frozen: Set[str]) -> Way:
        key = target.open_links, frozenset(target.running), frozenset(frozen)
        if key not in self._ways:
            with self._stopwatch.on("verify"):
                self._ways[key] = way_to(self.verifier, self._with(frozen), self.districts, target)
        return self._ways[key]

    def _with(self, frozen: Set[str]) -> Situation:
        return replace(self.situation, unknown=self.situation.unknown | frozen)

    def _whole(self, target: Target | None) -> Target | None:
        """The same target if it divides no load that cannot be divided; else with those whole."""
        if target is None:
            return None
        shares = target.state.settings.loads
        kept = {n: share for n, share in shares.items() if share >= self._case.loads[n].min_share}
        if kept == shares:
            return target
        settings = replace(target.state.settings, loads=kept)
        return replace(target, state=replace(target.state, settings=settings))

    def _unmoved(self, state: GridState) -> GridState:
        present = self.situation.grid.settings
        settings = replace(state.settings, taps=present.taps, capacitors=present.capacitors)
        return replace(state, settings=settings)

    def _lightened(self, state: GridState) -> GridState:
        new = served(self._case, state) - self.districts.served
        return state.adjusted(Settings(loads={name: state.share(name) / 2 for name in new}))

    def _dark_kw(self) -> float:
        loads = self._case.loads.values()
        return sum(load.kw * load.weight for load in loads) - self.nothing.weighted_kw
