"""Has the worker compute the solve that the core wants, and tells the core how it went."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog

from gridmend.case.model import Case
from gridmend.decide.events import Answer, Request, Solved, SolveFailed
from gridmend.plan.types import Options
from gridmend.service.agent import Agent
from gridmend.service.worker import Worker, WorkerFailed

QUIET_S = 0.05  # a solve begins once the question has stood for so long, so a burst costs one
LONGEST_BURST_S = 2.0
LOOK_AT_WORKER_S = 0.5
OUTDATED_GRACE_S = 5.0

log = structlog.get_logger()


def prepare(case: Case, options: Options) -> Callable[[Request], Answer]:
    """Runs in the worker, which alone loads the solvers."""
    from gridmend.decide.work import answer
    from gridmend.plan.planner import Planner

    return partial(answer, Planner(case, options))


def hang_limit_s(time_limit_s: float, failures: int) -> float:
    """One solve makes several plans. The limit grows, in case the worker was only slow."""
    return (5 * time_limit_s + 2) * 2.0 ** min(failures, 4)


class Solving:
    def __init__(self, agent: Agent, options: Options) -> None:
        self._agent, self._options = agent, options
        self._worker: Worker[Request, Answer] = Worker(partial(prepare, agent.core.case, options))
        self._changed = asyncio.Event()

    async def run(self) -> None:
        try:
            with self._agent.watch(lambda _: self._changed.set()):
                await self._stand_by()
                while True:
                    if self._agent.state.request:
                        await self._solve()
                    elif self._worker.died:
                        text = (
                            f"The solver {self._worker.last_words()} while idle. It is restarted."
                        )
                        self._agent.alarm("solver", text)
                        await self._stand_by()
                    else:
                        await self._change(LOOK_AT_WORKER_S)
        finally:
            self._worker.stop()

    async def _stand_by(self) -> None:
        """Load the solvers before they are needed."""
        try:
            await self._worker.start()
        except WorkerFailed as failure:
            text = f"On starting, the solver {failure}. It is tried again for the next plan."
            self._agent.alarm("solver", text)

    async def _solve(self) -> None:
        request = await self._after_the_burst()
        if request is None:
            return
        began = time.monotonic()
        try:
            answer = await self._ask(request)
        except WorkerFailed as failure:
            reason = f"the worker {failure}"
            if self._wanted() == request.id:
                await self._agent.post(SolveFailed(self._agent.clock(), request.id, reason))
            else:
                self._agent.alarm("solver", f"Planning failed: {reason}. It is restarted.")
            return
        took_s = round(time.monotonic() - began, 3)
        log.info("solved" if answer else "solve dropped", request=request.id, took_s=took_s)
        if answer:
            await self._agent.post(Solved(self._agent.clock(), answer))

    async def _after_the_burst(self) -> Request | None:
        deadline = time.monotonic() + LONGEST_BURST_S
        while True:
            wanted = self._wanted()
            await asyncio.sleep(QUIET_S)
            if self._wanted() == wanted or time.monotonic() > deadline:
                return self._agent.state.request

    async def _ask(self, request: Request) -> Answer | None:
        """None if the request went out of date, and was not worth finishing."""
        await self._worker.start()
        if self._wanted() != request.id:
            return None
        limit_s = hang_limit_s(self._options.time_limit_s, self._agent.state.solve_failures)
        asking = asyncio.create_task(self._worker.ask(request, limit_s))
        asking.add_done_callback(lambda _: self._changed.set())
        try:
            while not asking.done() and self._wanted() == request.id:
                await self._change(None)
            # A new worker costs its start and its caches, so an outdated solve gets time to end.
            await asyncio.wait([asking], timeout=max(self._worker.start_s, OUTDATED_GRACE_S))
            return asking.result() if asking.done() else None
        finally:
            asking.cancel()
            await asyncio.wait([asking])

    def _wanted(self) -> int | None:
        request = self._agent.state.request
        return request.id if request else None

    async def _change(self, limit_s: float | None) -> None:
        self._changed.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(limit_s):
                await self._changed.wait()
