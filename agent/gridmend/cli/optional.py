"""Flags whose value may be left out, which typer itself cannot have."""

import re
from typing import Any

from typer.core import TyperCommand

CONSOLE_ADDRESS = "127.0.0.1:8470"
STANDARD_OUTPUT = "-"

_FILE = r"-|[^-].*"
# Each flag's value when it stands alone, and what a word after it must look like to be its value.
_FLAGS = {
    "--console": (CONSOLE_ADDRESS, r"[0-9]+|[0-9.]{7,}|localhost|(?![A-Za-z]:[\\/])[^-]?.*:.*"),
    "--csv": (STANDARD_OUTPUT, _FILE),
    "--export-dss": (STANDARD_OUTPUT, _FILE),
}


class OptionalValues(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        completed = []
        for word, following in zip(args, [*args[1:], "--"], strict=False):
            default, value = _FLAGS.get(word, (None, ""))
            alone = default and (following.startswith("--") or not re.fullmatch(value, following))
            completed.append(f"{word}={default}" if alone else word)
        return super().parse_args(ctx, completed)
