"""The two ways in which gridmend gives up, and the wording that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """The user's file, flag or message is wrong. Exit status 2."""


class RunError(Exception):
    """The input was fine, but the work could not be done. Exit status 1."""


def suggestion(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The tail of a message about an unknown name: "; did you mean 'x'?", or nothing."""
    spelled = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), spelled, n=1, cutoff=cutoff)
    return f"; did you mean {spelled[close[0]]!r}?" if close else ""
