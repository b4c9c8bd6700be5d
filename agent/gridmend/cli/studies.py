"""What `simulate` and `sweep` share: their workers, progress bar and CSV."""

import csv
import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from gridmend.errors import InputError

if TYPE_CHECKING:
    from gridmend.study.workers import Failure, Prepare

Task = TypeVar("Task")
Result = TypeVar("Result")

WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Local processes.  [default: one a core]")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster: tcp://HOST:PORT.")
]
CsvOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write a row for each run.")
]


def gather(
    label: str,
    prepare: "Prepare[Task, Result]",
    tasks: Sequence[Task],
    workers: int | None,
    scheduler: str | None,
) -> "dict[Task, Result | Failure]":
    """The results; after Ctrl-C, those that there are by then."""
    import structlog

    from gridmend.study.workers import spread

    if workers and scheduler is not None:
        raise InputError("--workers is for local processes; a cluster has its own workers")
    structlog.configure(
        wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
    results: dict[Task, Result | Failure] = {}
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with bar, suppress(KeyboardInterrupt):
        row = bar.add_task(label, total=len(tasks))

        def deliver(task: Task, result: "Result | Failure") -> None:
            results[task] = result
            bar.advance(row)
            if bar.disable and len(tasks) >= 100 and len(results) % (len(tasks) // 10) == 0:
                print(f"gridmend: {len(results):,} of {len(tasks):,} {label}", file=sys.stderr)

        spread(prepare, tasks, deliver, workers, scheduler)
    return results


def check_writable(*paths: Path | None) -> None:
    """Before the work, not after it."""
    for path in filter(None, paths):
        try:
            existed = path.exists()
            path.open("a").close()
            if not existed:
                path.unlink()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    rows = list(rows)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def _cell(value: object) -> object:
    """A spreadsheet must not take a user's name for a formula."""
    value = "; ".join(value) if isinstance(value, list) else value
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value
