"""The errors that raydist raises on purpose. Each message names the place and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class RaydistError(Exception):
    """Base of every error below."""


class InputError(RaydistError, ValueError):
    """A job, file, flag or argument is wrong."""


class ModelError(RaydistError):
    """The user's score, kernel or expectation failed. The message holds their own traceback."""


class ClusterError(RaydistError):
    """Ray, a node or the disk failed."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice closest to a mistyped word, or else lists the choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    closest = get_close_matches(word.lower(), by_lower_case, n=1)
    if closest:
        return f"Did you mean {by_lower_case[closest[0]]!r}?"
    names = list(by_lower_case.values())
    return f"Choose from: {', '.join(names[:16])}{', ...' if len(names) > 16 else ''}."
