"""The OPF and the AC power flow in turn, until they agree: Algorithm 1 of the main paper."""

from collections.abc import Mapping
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
from gridmend.verify.opf.problem import Model, solve
from gridmend.verify.opf.program import Unsolved
from gridmend.verify.opf.socp import socp

MOST_ITERATIONS = 8
AGREED_PU = 1e-4
USABLE_PU = 1e-3  # when the iterations have run out
TIGHT = 1e-3  # a cone gap beyond this means false losses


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
    chosen = before
    physics: Model = socp
    try:
        flow = _ac(power_flow, state, now_s)
        network = Network(case, state, reference, flow)
        island = envelope.within(network.zones)
        for iteration in range(1, MOST_ITERATIONS + 1):
            with np.errstate(all="ignore"):  # the program refuses what is not finite
                point = point_of(network, flow)
                solution = solve(physics, network, point, flow, envelope, state, max_kw)
                if solution.cone_gap > TIGHT and physics is socp:
                    # It meets a limit by burning power that no line would burn.
                    physics = partial(socp, relaxed=False)
                    solution = solve(physics, network, point, flow, envelope, state, max_kw)
            settled, chosen = solution.sources == chosen, solution.sources
            state = state.adjusted(Settings(sources=chosen))
            result = replace(result, cone_gap=solution.cone_gap, iterations=iteration)
            flow = _ac(power_flow, state, now_s)
            error_pu = float(solution.voltage_errors_pu(network, flow).max())
            result = replace(result, voltage_error_pu=error_pu)
            passes = (envelope.excess(state, flow, max_kw)[island] <= 0).all()
            if settled or (error_pu <= AGREED_PU and (passes or not solution.within_limits)):
                break
    except Unsolved as reason:
        return replace(result, status=str(reason))
    return replace(result, status="optimal", sources=chosen) if error_pu <= USABLE_PU else result


def _ac(power_flow: PowerFlow, state: GridState, now_s: float) -> Flow:
    flow = power_flow.solve(state, now_s)
    if flow is None:
        raise Unsolved("no AC point")
    return flow
