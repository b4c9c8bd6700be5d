"""What the solver tells the agent about a situation."""

from dataclasses import dataclass

from gridmend.plan.types import Plan

SAME_KW = 1e-6  # weighted loads that differ by less are equal


@dataclass(frozen=True)
class Outlook:
    """All three figures are weighted kW, and count what is served already."""

    ub: float  # the best result if every unknown switch proves operable
    lb: float  # the best result if none does
    safe: float  # K: the most that can be served while every outcome's best stays within reach
    lb_plan: Plan
    safe_plan: Plan  # reaches K; the same as `lb_plan` where UB = LB
    awaiting: tuple[str, ...] = ()  # the unknown switches that some best plan would operate
    at_stake: tuple[str, ...] = ()  # the loads that the UB plan serves and the LB plan does not


def wait_s(ub: float, lb: float, safe: float, left_s: float) -> float:
    """The waiting rule. With `safe` 0 it is equation (2) of the main paper."""
    if ub - lb <= SAME_KW:
        return 0.0
    return (ub - lb) / (ub - safe) * max(left_s, 0.0)
