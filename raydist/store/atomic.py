"""Writing a file so that a crash or a full disk leaves either the old content or the new."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from raydist.errors import ClusterError, InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ClusterError(
            f"{path} could not be written: {error.strerror}. What was saved before is whole; make room, then resume."
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: Path, data: Any, strict: bool = True) -> None:
    with replacing(path) as file:
        file.write(json.dumps(data, indent=1, allow_nan=not strict).encode() + b"\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise damaged(path, error) from None


def damaged(path: Path, why: object) -> InputError:
    return InputError(f"{path} cannot be read ({why}). Restore it from a copy, or start the run again.")
