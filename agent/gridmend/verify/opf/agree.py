"""The OPF and the AC power flow in turn, until they agree: Algorithm 1 of the main paper."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from gridmend.case.model import Case
from gridmend.grid.state import Dispatch, GridState, Settings
from gridmend.verify.ac import PowerFlow
from gridmend.verify.flow import Flow
from gridmend.verify.limits import Envelope
from gridmend.verify.opf.network import Network, sources_in
from gridmend.verify.opf.point import point_of
from gridmend.verify.opf.problem import Model, Problem, Solution
from gridmend.verify.opf.program import Unsolved
from gridmend.verify.opf.sdp import sdp
from gridmend.verify.opf.socp import socp

MOST_ITERATIONS = 8
AGREED_PU = 1e-4
USABLE_PU = 1e-3  # when the iterations have run out
FALSE_LOSS_PU = 1e-4
# The model holds loads at constant power, and real ones can make it swing between two optima.
# So later on a move costs more than it saves in losses, and only a limit can ask for one.
FREE_ITERATIONS = 2
MOVE_PRICE = 0.3


@dataclass(frozen=True)
class OpfResult:
    reference: str  # the island: a source's name, or UTILITY
    status: str  # "optimal", or why not
    sources: dict[str, Dispatch]  # all that run in the island; as they were if not optimal
    cone_gap: float | None
    voltage_error_pu: float | None  # the worst difference to OpenDSS, at the last iteration
    iterations: int


def optimal_dispatch(
    case: Case,
    power_flow: PowerFlow,
    envelope: Envelope,
    state: GridState,
    now_s: float,
    reference: str,
    max_kw: Mapping[str, float],
    model: Literal["socp", "sdp"] = "socp",
) -> OpfResult:
    """The dispatch of one island with the least losses. `max_kw` caps sources' total output.

    Limits are soft, so "optimal" does not say that they hold: the AC check does.
    """
    before = {name: state.running[name] for name in sources_in(case, state, reference)}
    result = OpfResult(reference, "no agreement", before, None, None, 0)
    try:
        with np.errstate(all="ignore"):  # the program refuses what is not finite
            network = Network(case, state, reference, _ac(power_flow, state, now_s))
            # The semidefinite model cannot turn the phases of a root against each other.
            siemens = power_flow.substation_siemens if model == "socp" else {}
            problem = Problem(network, envelope, max_kw, siemens)
            rounds = _rounds(problem, socp if model == "socp" else sdp, power_flow, state, now_s)
            for solution, error_pu in rounds:
                result = replace(
                    result,
                    cone_gap=solution.cone_gap,
                    voltage_error_pu=error_pu,
                    iterations=result.iterations + 1,
                )
    except Unsolved as reason:
        return replace(result, status=str(reason))
    if error_pu <= USABLE_PU:
        return replace(result, status="optimal", sources=solution.sources)
    return result


def _rounds(
    problem: Problem, model: Model, power_flow: PowerFlow, state: GridState, now_s: float
) -> Iterator[tuple[Solution, float]]:
    """Each solution, and how far its voltages are from the AC power flow of its dispatch."""
    network, envelope = problem.network, problem.envelope
    flow, island = _ac(power_flow, state, now_s), envelope.within(network.zones)
    for done in range(MOST_ITERATIONS):
        point = point_of(network, state, flow)
        price = MOVE_PRICE if done >= FREE_ITERATIONS else 0.0
        solution = problem.solve(model, point, state, flow, price)
        if solution.false_loss_pu > FALSE_LOSS_PU:
            # It meets a limit by burning power that no line would burn.
            model = partial(socp, relaxed=False)
            solution = problem.solve(model, point, state, flow, price)
        before, state = state, state.adjusted(Settings(sources=solution.sources))
        flow = _ac(power_flow, state, now_s)
        error_pu = float(solution.voltage_errors_pu(network, flow).max())
        yield solution, error_pu
        if solution.within_limits:
            passes = (envelope.excess(state, flow, problem.max_kw)[island] <= 0).all()
            agreed = passes and error_pu <= AGREED_PU
        else:
            agreed = error_pu <= USABLE_PU  # it fails either way: more digits help nobody
        if agreed or state.running == before.running:
            return


def _ac(power_flow: PowerFlow, state: GridState, now_s: float) -> Flow:
    flow = power_flow.solve(state, now_s)
    if flow is None:
        raise Unsolved("no AC point")
    return flow
