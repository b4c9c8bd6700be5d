"""Meet a crash of the engine in another process.

Some mistakes in a feeder file make OpenDSS take its whole process down. So a scout runs the script
just ahead of us, and sends a byte for each command that it survives.
"""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

from gridmend.case import engine
from gridmend.case.script import Command
from gridmend.errors import InputError, RunError

_SURVIVED, _FINISHED = b".", b"!"


@contextmanager
def scouted(script: Sequence[Command], file: str) -> Iterator[Iterator[Command]]:
    """The commands, each as soon as it is known to be safe. They end once solving is, too."""
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    with (_forked if can_fork else _spawned)(script) as news:
        yield _cleared(script, news, file)


def _cleared(script: Sequence[Command], news: IO[bytes], file: str) -> Iterator[Command]:
    if news.read(1) != _SURVIVED:
        raise RunError("the process that tries the feeder out did not start")
    finished = False
    for command in (*script, None):
        byte = _FINISHED if finished else news.read(1)
        finished = byte == _FINISHED
        if not byte:
            solving = command is None or command.text.startswith(engine.SOLVING)
            raise InputError(
                f"{command.place if command else file}: OpenDSS crashes "
                + ("when it solves the circuit" if solving else "on this command")
                + "; look for an object with a value that is missing or out of range"
            )
        if command:
            yield command


def _scout(script: Sequence[Command], news: int) -> None:
    def announced() -> Iterator[Command]:
        for command in script:
            yield command
            os.write(news, _SURVIVED)

    os.write(news, _SURVIVED)
    with suppress(Exception):  # whoever follows meets the same error, and reports it
        engine.start(announced(), "", [])
    os.write(news, _FINISHED)


@contextmanager
def _forked(script: Sequence[Command]) -> Iterator[IO[bytes]]:
    """Far quicker than a new interpreter, but sound only in a process of one thread."""
    assert sys.platform == "linux"
    reading, writing = os.pipe()
    scout = os.fork()
    if scout == 0:
        try:
            os.close(reading)
            faulthandler.disable()
            _scout(script, writing)
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as news:
            yield news
    finally:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(scout, signal.SIGKILL)
            os.waitpid(scout, 0)


@contextmanager
def _spawned(script: Sequence[Command]) -> Iterator[IO[bytes]]:
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as scout:
        assert scout.stdin and scout.stdout
        try:
            with suppress(BrokenPipeError), scout.stdin:
                pickle.dump(list(script), scout.stdin)
            yield scout.stdout
        finally:
            scout.kill()


if __name__ == "__main__":
    _news = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # the engine may print
    _scout(pickle.load(sys.stdin.buffer), _news)
