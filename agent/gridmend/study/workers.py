"""Spread a study's tasks over the local cores or a Dask cluster.

A worker gets all that it needs as one pickle, so it reads no file. What it prepares from that is
kept for its later tasks.
"""

import asyncio
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from gridmend.errors import InputError, RunError
from gridmend.plan.types import Options
from gridmend.service.worker import Worker, WorkerFailed

YEAR_S = 365 * 86400.0
UNHURRIED = Options(time_limit_s=YEAR_S)  # so that no result hangs on a machine's speed
CONNECT_S = 15
FIRST_WORKER_S = 120
Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    reason: str


Prepare = Callable[[], Callable[[Task], Result]]
Deliver = Callable[[Task, Result | Failure], None]


def attempt(job: Callable[..., Result], *arguments: object) -> Result | Failure:
    try:
        return job(*arguments)
    except Exception as error:  # one storm's trouble must not cost the others
        return Failure(f"{type(error).__name__}: {error}")


def spread(
    prepare: Prepare[Task, Result],
    tasks: Sequence[Task],
    deliver: Deliver[Task, Result],
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Call `deliver` once for each task, in any order, with its result or why there is none."""
    if scheduler is not None:
        _on_dask(scheduler, prepare, tasks, deliver)
        return
    asyncio.run(_locally(min(workers or _cores(), len(tasks)), prepare, tasks, deliver))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _guarded(prepare: Prepare[Task, Result]) -> Callable[[Task], Result | Failure]:
    return partial(attempt, prepare())


async def _locally(
    count: int,
    prepare: Prepare[Task, Result],
    tasks: Sequence[Task],
    deliver: Deliver[Task, Result],
) -> None:
    left = iter(tasks)

    async def keep_busy() -> None:
        worker: Worker[Task, Result | Failure] = Worker(partial(_guarded, prepare))
        try:
            for task in left:
                for _ in range(2):  # a worker may be lost through no fault of its task
                    try:
                        result = await worker.ask(task, YEAR_S)
                        break
                    except WorkerFailed as failure:
                        result = Failure(f"its worker {failure}")
                deliver(task, result)
        finally:
            worker.stop()

    await asyncio.gather(*(keep_busy() for _ in range(count)))


def _on_dask(
    address: str,
    prepare: Prepare[Task, Result],
    tasks: Sequence[Task],
    deliver: Deliver[Task, Result],
) -> None:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--scheduler needs its extra: pip install "gridmend[dask]"') from None
    try:
        # With an address the client starts no scheduler, and so no dashboard, of its own.
        client = Client(address.strip() or "://", timeout=CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler: write tcp://HOST:PORT ({error})") from None
    except OSError:
        raise RunError(f"--scheduler: no Dask scheduler answers at {address}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_S)
        except TimeoutError:
            raise RunError(f"--scheduler: {address} has no worker") from None
        # As a task's result, not as scattered data, it outlives the worker that holds it.
        study = f"gridmend-{uuid.uuid4().hex}"
        setup = client.submit(bytes, pickle.dumps(prepare), key=study)
        futures = {
            client.submit(_on_a_dask_worker, study, setup, task, key=f"{study}-{place}"): task
            for place, task in enumerate(tasks)
        }
        for future in as_completed(futures, loop=client.loop):
            if future.cancelled():
                deliver(futures[future], Failure("the scheduler was lost, or cancelled it"))
            else:
                deliver(futures[future], attempt(future.result))


_prepared: dict[str, Callable[[Any], Any]] = {}  # the latest study's, in a Dask worker
_one_at_a_time = threading.Lock()  # a planner's power flow engine is not for two threads


def _on_a_dask_worker(study: str, setup: bytes, task: object) -> object:
    with _one_at_a_time:
        if study not in _prepared:
            _prepared.clear()
            _prepared[study] = _guarded(pickle.loads(setup))
        return _prepared[study](task)
