"""The policies: how long each waits, and what it does meanwhile."""

from dataclasses import dataclass

from gridmend.decide.events import Request
from gridmend.decide.outlook import Outlook, wait_s
from gridmend.plan.types import Plan


@dataclass(frozen=True)
class Course:
    safe: float  # K, as the policy counts it
    wait_s: float  # from the time of the request
    awaiting: tuple[str, ...]
    plan: Plan
    relief_only: bool  # of the plan, only what the grid cannot do without is carried out


def course(request: Request, outlook: Outlook, horizon_s: float) -> Course:
    situation, policy = request.situation, request.policy
    left_s = max(0.0, horizon_s - situation.now_s)
    safe = 0.0 if policy == "paper" else outlook.safe
    awaiting = outlook.awaiting
    if request.committed or policy == "act-now":
        wait = 0.0
    elif policy == "wait-all":
        awaiting = tuple(sorted(situation.unknown))
        wait = left_s if awaiting else 0.0
    else:
        wait = wait_s(outlook.ub, outlook.lb, safe, left_s)
    if not wait:
        return Course(safe, 0.0, (), outlook.lb_plan, relief_only=False)
    return Course(safe, wait, awaiting, outlook.safe_plan, relief_only=policy != "bounds")
