"""Meet a crash of the engine in another process.

Some mistakes in a feeder file make OpenDSS take its whole process down. So a scout runs the script
just ahead of us, and sends a byte for each command that it survives. A command that the engine
rejects can leave its memory corrupt, so from there on the scout goes alone, and sends the errors.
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
from gridmend.case.problems import Problems
from gridmend.case.script import Command
from gridmend.errors import InputError, RunError

_SURVIVED, _ALONE, _REJECTED, _FINISHED = b".", b"?", b"x", b"!"


@contextmanager
def scouted(script: Sequence[Command], file: str) -> Iterator[Iterator[Command]]:
    """The commands, each as soon as it is known to be safe. They end once solving is, too."""
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    with (_forked if can_fork else _spawned)(script, file) as news:
        yield _cleared(script, news, file)


def _cleared(script: Sequence[Command], news: IO[bytes], file: str) -> Iterator[Command]:
    if news.read(1) != _SURVIVED:
        raise RunError("the process that tries the feeder out did not start")
    for command in (*script, None):
        byte = news.read(1)
        if byte == _REJECTED:
            raise InputError(news.read().decode())
        if not byte:
            solving = command is None or command.text.startswith(engine.SOLVING)
            raise InputError(
                f"{command.place if command else file}: OpenDSS crashes "
                + ("when it solves the circuit" if solving else "on this command")
                + "; look for an object with a value that is missing or out of range"
            )
        if command and byte == _SURVIVED:
            yield command


def _scout(script: Sequence[Command], file: str, pipe: int) -> None:
    problems = Problems()

    def announced() -> Iterator[Command]:
        for command in script:
            yield command
            os.write(pipe, _ALONE if problems else _SURVIVED)

    with os.fdopen(pipe, "wb") as news:
        os.write(pipe, _SURVIVED)
        try:
            engine.start(announced(), file, [], problems)
            news.write(_FINISHED)
        except InputError as error:
            news.write(_REJECTED + str(error).encode(errors="backslashreplace"))


@contextmanager
def _forked(script: Sequence[Command], file: str) -> Iterator[IO[bytes]]:
    """Far quicker than a new interpreter, but sound only in a process of one thread."""
    assert sys.platform == "linux"
    reading, writing = os.pipe()
    scout = os.fork()
    if scout == 0:
        try:
            os.close(reading)
            faulthandler.disable()
            _scout(script, file, writing)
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
def _spawned(script: Sequence[Command], file: str) -> Iterator[IO[bytes]]:
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as scout:
        assert scout.stdin and scout.stdout
        try:
            with suppress(BrokenPipeError), scout.stdin:
                pickle.dump((list(script), file), scout.stdin)
            yield scout.stdout
        finally:
            scout.kill()


if __name__ == "__main__":
    _news = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # the engine may print
    _script, _file = pickle.load(sys.stdin.buffer)
    _scout(_script, _file, _news)
