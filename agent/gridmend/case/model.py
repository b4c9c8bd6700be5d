"""The immutable three-phase model that everything else works on.

A node is one conductor at one bus, known by its index in `Feeder.nodes`. An element is an OpenDSS
object, known as "line.l1". Everything that a plan can name is keyed by its name as the user
spelled it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridmend.case.schema import ColdLoad, Limits, Operability, Times
from gridmend.case.script import Command
from gridmend.errors import InputError, suggestion

GROUND = -1
PHASE_NAMES = "ABC"

Phases = tuple[float, float, float]
Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
T = TypeVar("T")


class Named(Mapping[str, T], Generic[T]):
    """Devices by name, read-only. `find` takes a name from outside, in any letter case."""

    def __init__(self, kind: str, devices: Mapping[str, T]) -> None:
        self._kind = kind
        self._devices = dict(devices)
        self._spelled = {name.lower(): name for name in devices}

    def __getitem__(self, name: str) -> T:
        return self._devices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._devices)

    def __len__(self) -> int:
        return len(self._devices)

    def spelling(self, text: str) -> str | None:
        return self._spelled.get(text.strip().lower())

    def find(self, text: str) -> T:
        name = self.spelling(text)
        if name is None:
            raise InputError(f"there is no {self._kind} {text!r}{suggestion(text, self._devices)}")
        return self._devices[name]


@dataclass(frozen=True, eq=False)
class Bus:
    name: str
    index: int
    kv: float  # the voltage base, line to neutral
    nodes: Mapping[int, int]  # phase 1, 2 or 3 -> node


@dataclass(frozen=True, eq=False)
class Branch:
    """A line, transformer or series reactor."""

    element: str
    name: str
    kind: Literal["line", "transformer", "reactor"]
    phases: int
    terminals: tuple[tuple[int, ...], ...]  # the node of each conductor; neutrals count as GROUND
    admittance: Phasors  # siemens, over all conductors of all terminals, at the normal tap
    closed: bool  # in the feeder file
    marked_switch: bool
    normal_amps: float
    emergency_amps: float

    @cached_property
    def ends(self) -> tuple[tuple[int, ...], ...]:
        """The phase nodes of each terminal."""
        return tuple(tuple(n for n in nodes if n != GROUND) for nodes in self.terminals)

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        return tuple(node for end in self.ends for node in end)


@dataclass(frozen=True, eq=False)
class Regulator:
    """A transformer whose winding 2 has taps that a plan may move."""

    name: str
    element: str
    normal: float
    lowest: float
    step: float
    positions: int

    def ratio(self, position: int) -> float:
        return round(self.lowest + position * self.step, 9)

    def position(self, ratio: float) -> int:
        return min(max(round((ratio - self.lowest) / self.step), 0), self.positions)


@dataclass(frozen=True, eq=False)
class Shunt:
    """What hangs on one bus: a load, capacitor, generator or substation of the feeder file."""

    name: str
    element: str
    nodes: tuple[int, ...]
    delta: bool = False
    kva: complex = 0j  # drawn; nominal for a load, in the normal state for a generator


@dataclass(frozen=True, eq=False)
class Capacitor(Shunt):
    step_kvar: tuple[float, ...] = ()
    normal_steps: int = 0


@dataclass(frozen=True, eq=False)
class Feeder:
    script: tuple[Command, ...]  # rebuilds the circuit in any process
    frequency_hz: float
    buses: Named[Bus]
    nodes: tuple[tuple[Bus, int], ...]
    phasors: Phasors  # volts at 1 pu; angles are true only between the nodes of one bus
    branches: Mapping[str, Branch]  # by element
    loads: Named[Shunt]
    capacitors: Named[Capacitor]
    regulators: Named[Regulator]
    units: tuple[Shunt, ...]  # generators, PV systems and batteries
    substations: tuple[Shunt, ...]
    notes: tuple[str, ...]  # what was approximated or ignored
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # by Bus.name
    files: frozenset[Path] = frozenset()  # that were read, besides the master

    def bus_of(self, node: int) -> Bus:
        return self.nodes[node][0]

    def next_phase(self, node: int) -> int:
        """The node that makes AB of A, BC of B and CA of C; GROUND if the bus lacks it."""
        bus, phase = self.nodes[node]
        return bus.nodes.get(phase % 3 + 1, GROUND)


@dataclass(frozen=True, eq=False)
class Link:
    """A line that can be open: a switch, or an isolable line."""

    name: str
    branch: Branch
    is_switch: bool
    operate_s: float
    operability: Operability = "operable"
    remote: bool = False
    p_operable: float = 0.8
    report_eta_s: float | None = None


@dataclass(frozen=True, eq=False)
class Load:
    name: str
    nodes: tuple[int, ...]  # all must be live
    legs: tuple[tuple[int, int, complex], ...]  # from a node, to a node or GROUND, nominal kVA
    element: str | None  # None for a load that the case adds
    switchable: bool
    starts_closed: bool
    weight: float
    min_share: float
    profile: tuple[float, ...] = ()  # times nominal power in hour 0, 1, ... up to the horizon

    @cached_property
    def kw(self) -> float:
        return sum(kva.real for _, _, kva in self.legs)


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    phase_nodes: Mapping[int, int]  # 0, 1 or 2 -> node, for the phases that have power
    nodes: tuple[int, ...]  # all must be live
    kw: Phases
    kvar: Phases
    grid_forming: bool
    kwh: float = math.inf
    # The medium and the high output, as totals, if it is uncertain. `kw` is then the low one.
    above_low_kw: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    fingerprint: str  # differs whenever the case or its feeder says something else
    feeder: Feeder
    horizon_s: float
    utility: bool
    networked: bool
    usable_share: float
    limits: Limits
    times: Times
    cold_load: ColdLoad | None
    links: Named[Link]
    switches: Named[Link]
    lines: Named[Branch]  # by the line's own name, and by its switch's
    loads: Named[Load]
    sources: Named[Source]
    max_amps: Mapping[str, float]  # by element, where there is a limit
    max_kva: Mapping[str, float]
    faults: tuple[str, ...]  # elements
    starts_open: frozenset[str]  # links
    files: frozenset[Path]  # all that it was read from

    @property
    def three_wire(self) -> bool:
        return self.limits.basis == "line-to-line"

    @cached_property
    def link_on(self) -> Mapping[str, Link]:
        """Links by their element."""
        return {link.branch.element: link for link in self.links.values()}

    def branch_name(self, element: str) -> str:
        link = self.link_on.get(element)
        return link.name if link else self.feeder.branches[element].name
