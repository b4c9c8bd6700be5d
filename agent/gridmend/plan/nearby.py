"""In a large system, plan near each dark area first, and widen only when that is needed.

A *part* is a live feeder or a dark area. A plan that involves a feeder more than `reach` ties from
a dark area needs a chain of `reach` transfers. So a nearer plan is the best of all if it serves
everything, and if its limits have cost it no more switching than that chain would.
"""

import time
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, replace

import networkx as nx
from networkx.utils import UnionFind

from gridmend.grid.islands import islands_of, served_weighted
from gridmend.grid.state import GridState, settings_to_reach
from gridmend.grid.wiring import wiring_of
from gridmend.plan.districts import Districts
from gridmend.plan.effort import SWITCH, TAP_STEP, link_effort
from gridmend.plan.model import EXACTLY, Model
from gridmend.plan.search import Found, Search

LEAST_EDGES = 48  # a smaller system is solved whole at once
LARGEST_SHARE = 0.5  # of the edges; a wider region saves nothing
TIME_SHARE = 0.4

Region = frozenset[int]  # parts


@dataclass(frozen=True)
class _Attempt:
    state: GridState
    complete: bool  # it serves all that the region could reach
    extra_effort: float  # over that of the same program without limits


class WideningSearch(Search):
    def best(
        self,
        frozen: Set[str],
        deadline: float,
        refine: bool = True,
        constrain: Callable[[Model], None] | None = None,
    ) -> Found:
        large = len(self.districts.edges) >= LEAST_EDGES
        in_time = self.situation.now_s <= self.verifier.case.horizon_s
        if constrain or self.situation.grid.running or not (large and in_time):
            return super().best(frozen, deadline, refine, constrain)
        ends = time.monotonic() + TIME_SHARE * (deadline - time.monotonic())
        target, is_best = self._nearby_target(frozen, ends)
        if target is None:
            return super().best(frozen, deadline, refine)
        bound_kw = self._reachable_kw()
        tolerance_kw = EXACTLY * max(bound_kw - self.nothing.weighted_kw, 1.0)
        enough_kw = served_weighted(self.verifier.case, target) - tolerance_kw
        near = self.sequenced(target, frozen, enough_kw, deadline, refine).progress
        if is_best and near.weighted_kw >= bound_kw - tolerance_kw:
            return Found(near, max(bound_kw, near.weighted_kw), tolerance_kw)
        whole = super().best(frozen, deadline, refine)
        if whole.progress.weighted_kw >= near.weighted_kw - tolerance_kw:
            return whole
        return replace(whole, progress=near, bound_kw=max(whole.bound_kw, near.weighted_kw))

    def _reachable_kw(self) -> float:
        """The weighted load to which there is any path at all."""
        districts, loads = self.districts, self.verifier.case.loads
        usable = set(districts.all)
        dark = [n for n in districts.dark if districts.of_load(n) in usable and loads[n].kw > 0]
        return sum(loads[n].kw * loads[n].weight for n in (*sorted(districts.served), *dark))

    def _nearby_target(self, frozen: Set[str], deadline: float) -> tuple[GridState | None, bool]:
        """The regions' targets as one; and whether no region could gain by being wider."""
        parts = _Parts(self.districts, frozen)
        reach = dict.fromkeys(parts.dark, 1)
        settled: dict[Region, _Attempt] = {}
        target, kw = None, -1.0
        while reach and time.monotonic() < deadline:
            regions, attempts = parts.regions(reach), {}
            if any(parts.share_of_edges(region) > LARGEST_SHARE for region in regions):
                break
            for region in regions:
                attempt = settled.get(region) or self._within(parts.links(region), frozen, deadline)
                attempts[region], inside = attempt, region & reach.keys()
                chain = min(reach[part] for part in inside) * parts.transfer_effort
                if attempt.complete and attempt.extra_effort <= chain + TAP_STEP:
                    settled[region] = attempt
                else:
                    reach |= {part: reach[part] + 1 for part in inside}
            target = self._merged(attempt.state for attempt in attempts.values())
            if settled.keys() >= attempts.keys():
                return target, True
            before_kw, kw = kw, served_weighted(self.verifier.case, target)
            if kw <= before_kw and not all(attempt.complete for attempt in attempts.values()):
                break
        return target, False

    def _within(self, links: Set[str], frozen: Set[str], deadline: float) -> _Attempt:
        """The best secure target that moves these links alone, and starts no generator."""
        case, situation = self.verifier.case, self.situation
        barred = {("link", name) for name in case.links.keys() - links}
        barred |= {("source", name) for name in case.sources}
        situation = replace(situation, barred=situation.barred | barred)
        search = Search(self.verifier, self.backend, situation, self.stopwatch)
        model, served_kw = Model(search.knowledge, frozen), self.nothing.weighted_kw
        with self.stopwatch.on("plan"):
            plainest = model.optimum(self.backend, served_kw, deadline)
        target, is_best = search.secure_target(model, served_kw, deadline)
        if plainest is None or target is None:
            return _Attempt(situation.grid, plainest is None and not model.slow, 0.0)
        complete = is_best and target.weighted_kw >= plainest.weighted_kw - model.tolerance_kw
        effort = model.topology.effort
        extra = effort.at(target.values) - effort.at(plainest.values)
        return _Attempt(target.state, complete, extra)

    def _merged(self, states: Iterable[GridState]) -> GridState:
        """Regions share no feeder. What they do share is judged with each step of the sequence."""
        start = self.situation.grid
        merged = replace(start, cold_since={})
        for state in states:
            merged = replace(
                merged,
                open_links=merged.open_links ^ state.open_links ^ start.open_links,
                open_breakers=merged.open_breakers ^ state.open_breakers ^ start.open_breakers,
            ).adjusted(settings_to_reach(self.verifier.case, start, state.settings))
        return merged


class _Parts:
    """The feeders and dark areas, and the ties between them."""

    def __init__(self, districts: Districts, frozen: Set[str]) -> None:
        self._districts, case = districts, districts.case
        fed = islands_of(case, districts.situation.grid).zone_fed_by
        live = {districts.of_zone[zone] for zone in fed}
        self._part = part = UnionFind()
        inner = [e for e in districts.edges if districts.substations.isdisjoint(e.ends)]
        for edge in inner:
            if edge.closed or live.isdisjoint(edge.ends):
                part.union(*edge.ends)
        wanting = {districts.of_load(name) for name in districts.dark} & set(districts.all)
        self.dark = sorted({part[district] for district in wanting})
        self._ties = nx.Graph([part[end] for end in edge.ends] for edge in inner)
        self._ties.add_nodes_from(self.dark)
        efforts = {
            edge: sum(link_effort(case.links[name]) for name in edge.links)
            for edge in districts.edges
            if frozen.isdisjoint(edge.links)
        }
        self.transfer_effort = sum(  # the least
            min((x for e, x in efforts.items() if e.closed == closed and x >= SWITCH), default=0)
            for closed in (True, False)
        )

    def regions(self, reach: dict[int, int]) -> list[Region]:
        """The parts within reach of each dark area. Regions that overlap are one."""
        joined = UnionFind()
        for part, ties in reach.items():
            joined.union(*nx.single_source_shortest_path_length(self._ties, part, ties))
        return sorted(map(frozenset, joined.to_sets()), key=min)

    def share_of_edges(self, region: Region) -> float:
        edges = self._districts.edges
        return sum(self._holds(region, edge.ends) for edge in edges) / len(edges)

    def links(self, region: Region) -> set[str]:
        districts = self._districts
        zones = wiring_of(districts.case).link_zones
        on_edges = {n for e in districts.edges if self._holds(region, e.ends) for n in e.links}
        ends = {name: [districts.of_zone[zone] for zone in pair] for name, pair in zones.items()}
        return on_edges | {name for name in ends if self._holds(region, ends[name])}

    def _holds(self, region: Region, ends: Iterable[int]) -> bool:
        parts = {self._part[end] for end in ends if end not in self._districts.substations}
        return bool(parts) and parts <= region
