"""The slow part of deciding, which a worker process runs. Importing it loads the solvers."""

from gridmend.decide.events import Answer, Request
from gridmend.plan.planner import Planner


def answer(planner: Planner, request: Request) -> Answer:
    """Solve a request. Both it and the answer can be pickled. A planner is made once and reused."""
    raise NotImplementedError
