"""UB, LB and K: what can be restored at best, at worst, and without regret."""

from dataclasses import replace

from gridmend.decide.outlook import SAME_KW, Outlook
from gridmend.grid.islands import served
from gridmend.plan.planner import Job, Planner
from gridmend.plan.safe import safest
from gridmend.plan.search import Found
from gridmend.plan.types import Situation

MOST_OUTCOMES = 24  # beyond that no step is called safe, as none could be shown to be
TOO_MANY = "There are too many outcomes to show any step safe, so none is counted as safe."


def assess(planner: Planner, situation: Situation) -> Outlook:
    unknown = situation.unknown
    job = Job(planner, situation, hopeful=unknown)
    # The plan that may have to be carried out comes first, while there is most time.
    worst = job.search.best(unknown, job.deadline(0.5 if unknown else 1.0))
    lb_plan = job.finish(worst)
    lb = lb_plan.served_weighted
    best = job.search.best(frozenset(), job.deadline(0.5), refine=False) if unknown else worst
    ub = best.progress.weighted_kw
    if ub - lb <= max(SAME_KW, best.tolerance_kw) or not _used(best, unknown):
        return Outlook(lb, lb, lb, lb_plan, lb_plan)

    outcomes, complete = _outcomes(job, unknown, best, worst)
    safe = Found(job.search.nothing, 0.0)
    if complete and lb > safe.progress.weighted_kw + SAME_KW:
        safe = safest(job.search, unknown, outcomes, job.deadline())
    safe_plan = job.finish(safe)
    if not complete:
        safe_plan = replace(safe_plan, warnings=(*safe_plan.warnings, TOO_MANY))
    case = planner.case
    gained = served(case, best.progress.state) - served(case, worst.progress.state)
    return Outlook(
        ub=ub,
        lb=lb,
        safe=min(safe_plan.served_weighted, lb),
        lb_plan=lb_plan,
        safe_plan=safe_plan,
        awaiting=tuple(n for n in case.switches if any(n in unknown - f for f in outcomes)),
        at_stake=tuple(name for name in case.loads if name in gained),
    )


def _used(found: Found, unknown: frozenset[str]) -> frozenset[str]:
    return unknown.intersection(name for step in found.progress.steps for name in step.links)


def _outcomes(
    job: Job, unknown: frozenset[str], best: Found, worst: Found
) -> tuple[dict[frozenset[str], Found], bool]:
    """Each best plan, by all the switches that it can do without; and whether that is all.

    A best plan stays best until a switch that it uses fails, so only those are branched on.
    """
    solved = {frozenset[str](): best, unknown: worst}
    queue, complete = [frozenset[str]()], True
    for failed in queue:
        alike = (
            f for fewer, f in solved.items() if fewer <= failed and not _used(f, unknown) & failed
        )
        if (found := next(alike, None)) is None:
            if len(solved) >= MOST_OUTCOMES or job.is_late():
                complete = False
                break
            found = job.search.best(failed, job.deadline(0.3), refine=False)
            if found.progress.weighted_kw <= worst.progress.weighted_kw + SAME_KW:
                found = worst
            solved[failed] = found
        queue += [failed | {n} for n in sorted(_used(found, unknown)) if failed | {n} not in queue]
    return {unknown - _used(found, unknown): found for found in solved.values()}, complete
