"""The subtree growth rule: a tree that holds an overloaded subtree is overloaded too."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass

import numpy as np

from gridmend.case.model import Floats
from gridmend.grid.rules import over_share_kw
from gridmend.plan.methods.tree.graph import ROOT, Graph, SpanningTree
from gridmend.verify.limits import Violation
from gridmend.verify.verifier import NO_SOLUTION, Verdict

# A smaller overload may be the work of load elsewhere on the feeder, by way of the voltage.
CLEAR_OVERLOAD = 0.03
# The estimates of what must be shed err on the low side, so that no good tree is passed over.
OPTIMISM = 0.9
COLLAPSE_SHARE = 0.2  # of the dark load, where the power flow has no solution


@dataclass(frozen=True)
class Benchmark:
    """A subtree that is overloaded, with its way to the root."""

    branches: tuple[int, ...]
    feeder: int
    shed_kw: float  # weighted: at least so much must stay dark; inf if that would not do


class Candidates:
    """The trees found so far, and for each the least that the benchmarks say it must shed."""

    def __init__(self, graph: Graph) -> None:
        self.trees: list[frozenset[int]] = []
        self._opened = np.zeros((len(graph.branches), 0), dtype=bool)  # branch × tree
        self._benchmarks: list[Benchmark] = []
        self._shed_kw: dict[int, Floats] = {}  # by feeder, then by tree

    def add(self, trees: Sequence[frozenset[int]]) -> range:
        """Returns their places."""
        places = range(len(self.trees), len(self.trees) + len(trees))
        self.trees += trees
        opened = np.zeros((len(self._opened), len(trees)), dtype=bool)
        columns = np.repeat(np.arange(len(trees)), list(map(len, trees)))
        opened[[branch for tree in trees for branch in tree], columns] = True
        self._opened = np.hstack([self._opened, opened])
        self._shed_kw = {f: np.append(kw, np.zeros(len(trees))) for f, kw in self._shed_kw.items()}
        for benchmark in self._benchmarks:
            self._apply(benchmark, places.start)
        return places

    def learn(self, benchmark: Benchmark) -> None:
        self._benchmarks.append(benchmark)
        self._apply(benchmark, 0)

    def is_overloaded(self, place: int) -> bool:
        return any(shed_kw[place] for shed_kw in self._shed_kw.values())

    def least_shed_kw(self) -> Floats:
        """Feeders shed apart from each other. A benchmark of the whole tree stands for itself."""
        none = np.zeros(len(self.trees))
        apart = sum((kw for feeder, kw in self._shed_kw.items() if feeder != ROOT), none)
        return np.maximum(apart, self._shed_kw.get(ROOT, none))

    def _apply(self, benchmark: Benchmark, begin: int) -> None:
        holds = ~self._opened[list(benchmark.branches), begin:].any(axis=0)
        shed_kw = self._shed_kw.setdefault(benchmark.feeder, np.zeros(len(self.trees)))[begin:]
        shed_kw[holds] = np.maximum(shed_kw[holds], benchmark.shed_kw)


def subtree(tree: SpanningTree, top: int, shed_kw: float) -> Benchmark:
    """Branches that lead to no load are left out: where they hang makes no difference."""
    loaded = tree.above(vertex for vertex in tree.below(top) if tree.graph.loads.get(vertex))
    branches = tuple(tree.feed[vertex][0] for vertex in sorted(loaded | tree.above([top])))
    return Benchmark(branches, tree.feeder.get(top, ROOT), max(shed_kw, 1e-9))


def benchmarks(tree: SpanningTree, verdict: Verdict) -> Iterator[Benchmark]:
    """What a refused tree shows. Only limits that more load would break further count."""
    graph, areas, case = tree.graph, tree.graph.areas, tree.graph.areas.case
    excess_kw: dict[int, float] = defaultdict(float)  # by the subtree's top
    if NO_SOLUTION in verdict.breaches:
        excess_kw[ROOT] = COLLAPSE_SHARE * sum(case.loads[name].kw for name in graph.dark)
    for (microgrid, _), kw in over_share_kw(case, verdict.state).items():
        excess_kw[areas.of_source(microgrid)] += kw
    worst: dict[int, float] = defaultdict(float)  # the share of its load that must go
    for violation in verdict.violations:
        if violation.kind in ("low", "amps", "kva", "kw", "energy"):
            top = _top(tree, violation)
            worst[top] = max(worst[top], _share_too_much(violation))
    for top in worst.keys() | excess_kw.keys():
        loads = {name for vertex in tree.below(top) for name in graph.loads.get(vertex, ())}
        kw = max(excess_kw[top], worst[top] * sum(case.loads[name].kw for name in loads))
        yield subtree(tree, top, _cheapest(graph, loads, OPTIMISM * kw))


def _top(tree: SpanningTree, violation: Violation) -> int:
    graph, case = tree.graph, tree.graph.areas.case
    vertex = graph.vertex(graph.areas.of_zone(violation.zone))
    if violation.kind in ("amps", "kva"):
        link = case.link_on.get(list(case.feeder.branches)[violation.index])
        for below, (place, _) in tree.feed.items() if link else ():
            if (edge := graph.branches[place].edge) and link and link.name in edge.links:
                vertex = below
        if violation.excess > CLEAR_OVERLOAD:
            return vertex
    return tree.head(vertex) if vertex in tree.feed else ROOT


def _share_too_much(violation: Violation) -> float:
    if violation.kind == "low":
        return min(violation.excess, 0.1)  # a feeder's drop is far below 1 pu
    share = violation.excess / (1 + violation.excess)
    return share if violation.kind == "kva" else share / 3  # it may be one phase's load alone


def _cheapest(graph: Graph, loads: Set[str], kw: float) -> float:
    """The least weighted load among these that makes up so many kW. Only dark load can go."""
    dark = (graph.areas.case.loads[name] for name in graph.dark if name in loads)
    weighted_kw = 0.0
    for load in sorted(dark, key=lambda load: load.weight):
        weighted_kw += load.weight * min(kw, load.kw)
        kw -= min(kw, load.kw)
    return weighted_kw if kw < 1e-9 else math.inf
