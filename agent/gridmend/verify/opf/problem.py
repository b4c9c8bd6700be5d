"""One solve: the least losses in an island, within its limits, around an operating point."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gridmend.case.model import Floats, Phasors
from gridmend.grid.state import Dispatch, GridState
from gridmend.verify.flow import Flow
from gridmend.verify.limits import Envelope
from gridmend.verify.opf.bounds import MARGIN, bounds_of, keep_ratings, keep_voltages
from gridmend.verify.opf.network import Network
from gridmend.verify.opf.physics import Physics, phasors
from gridmend.verify.opf.point import Point
from gridmend.verify.opf.program import Program
from gridmend.verify.opf.sources import Sources

Model = Callable[[Program, Network, Point], Physics]


@dataclass(frozen=True, eq=False)
class Solution:
    sources: dict[str, Dispatch]
    volts: Phasors  # pu, by node; 0 outside the island
    amps: Phasors  # pu, by edge of the trunk
    root_kva: Phasors  # what the reference gives at each root
    loss_kw: float  # in the trunk
    cone_gap: float
    within_limits: bool

    def voltage_errors_pu(self, network: Network, flow: Flow) -> Floats:
        """By node, how far a flow's voltages are from these, on the case's basis."""
        volts = self.volts * network.sections.base_volts
        ours = Flow(flow.layout, network.live, volts, flow.amps, flow.output_kva)
        return np.where(ours.judged, np.abs(ours.v_pu - flow.v_pu), 0.0)


def solve(
    model: Model,
    network: Network,
    point: Point,
    flow: Flow,
    envelope: Envelope,
    state: GridState,
    max_kw: Mapping[str, float],
) -> Solution:
    """`flow` is that of `state`. Raises Unsolved."""
    program = Program()
    physics = model(program, network, point)
    sources = Sources(program, network, state, max_kw)

    # Power balances at every node. At the roots the reference makes up what is lacking.
    lacking = physics.taken + point.drawn - sources.given(point)
    balance = lacking[np.setdiff1d(network.nodes, network.roots)]
    program.zero(balance.real)
    program.zero(balance.imag)
    roots = np.searchsorted(network.nodes, network.roots)
    sources.hold_voltage(point, physics.v[roots])
    program.zero(physics.turn[roots] - np.angle(point.held / point.volts[network.roots]))

    volts = phasors(network, point, physics.v, physics.turn)
    laterals = spread, constant = network.along_laterals(point.lateral_rises)
    bounds = bounds_of(envelope, state, flow)
    slacks = [
        keep_voltages(program, network, bounds, flow, volts, laterals),
        keep_ratings(program, network, bounds, flow, volts, physics.amps, sources.reach),
        *sources.rate_reference(lacking[network.roots]),
    ]

    x = program.solve()

    trunk = np.zeros(network.size, dtype=np.complex128)
    angles = np.angle(point.volts[network.nodes]) + physics.turn.value(x)
    trunk[network.nodes] = np.sqrt(np.maximum(physics.v.value(x), 0)) * np.exp(1j * angles)
    return Solution(
        sources=sources.dispatch(x),
        volts=spread @ trunk + constant,
        amps=physics.amps.value(x),
        root_kva=lacking.value(x)[network.roots] * network.base_kva,
        loss_kw=float(physics.taken.value(x).real.sum() * network.base_kva),
        cone_gap=physics.gap(x),
        within_limits=all(slack.value(x).max() < MARGIN for slack in slacks),
    )
