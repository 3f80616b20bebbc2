"""The token by which Ray knows its users."""

import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from raydist.errors import InputError

TOKEN_CURE = (
    "Copy ~/.ray/auth_token here from the cluster's head, or name a copy in RAY_AUTH_TOKEN_PATH. "
    "For a cluster that uses no token, set RAY_AUTH_MODE=disabled."
)

_NEW_TOKEN = secrets.token_hex()


def read_token() -> str:
    """From where Ray looks for it, in Ray's order."""
    if _is_disabled():
        return ""
    path = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or _usual_path())
    try:
        token = (os.environ.get("RAY_AUTH_TOKEN") or path.read_text(errors="replace")).strip()
    except OSError:
        return ""
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"Ray's token must be one line of plain characters. {TOKEN_CURE}")
    return token


def provide_token() -> dict[str, str]:
    """See that there is a token for a Ray of our own, and return the variables that make Ray demand it."""
    if _is_disabled():
        return {}
    if os.environ.get("RAY_AUTH_TOKEN_PATH") and not read_token():
        raise InputError(f"RAY_AUTH_TOKEN_PATH names no file with a token. {TOKEN_CURE}")
    if not read_token():
        _store_token()
    # As a variable too, for a home folder that is read-only, or that other nodes do not see.
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": read_token() or _NEW_TOKEN}


def _store_token() -> None:
    path = _usual_path()
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
            draft.write(_NEW_TOKEN)
            draft.flush()
            os.link(draft.name, path)  # whole or not at all, and never over that of a run that started beside us


def _is_disabled() -> bool:
    return os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled"


def _usual_path() -> Path:
    return Path("~/.ray/auth_token").expanduser()
