"""The agent as a state machine: a state and an event in, a state and messages out.

A driver begins with `core.start()`, or with a stored state and a `Restarted` event. Then:

1. For each thing that happens it calls `core.handle(state, event)`, keeps the new state, and
   sends the outputs in order. A service stores both before it sends anything.
2. While `state.request` is not None it has `work.answer(planner, state.request)` computed, once
   for each `request.id`, and reports back with `Solved` or `SolveFailed`. It hands over all the
   messages that are waiting first, so that a burst costs one solve. When `state.request` has
   another id than the solve in progress, that solve is out of date: it may be cancelled, or left
   to finish and be dropped.
3. When its clock reaches `state.wake_s` it sends a `Tick`.

Each `Received` gives exactly one `Receipt`, and it is the first output. `Status` is the driver's.
"""

from dataclasses import dataclass

from gridmend.case.model import Case
from gridmend.decide.events import Approve, Event, Policy
from gridmend.decide.messages import Outgoing
from gridmend.decide.state import AgentState


@dataclass(frozen=True)
class Core:
    case: Case
    policy: Policy = "bounds"
    approve: Approve = "operator"

    def start(self) -> AgentState:
        """The state at second 0. It wants its first solve."""
        raise NotImplementedError

    def handle(self, state: AgentState, event: Event) -> tuple[AgentState, list[Outgoing]]:
        raise NotImplementedError
