"""A folder that stays where it is when a score changes the working directory, as wrappers of solvers do."""

from contextlib import suppress
from pathlib import Path


class FixedPath:
    def __init__(self, path: Path) -> None:
        self._given = path
        self._absolute = path.absolute()

    @property
    def path(self) -> Path:
        """As the user wrote it, while that still leads there."""
        with suppress(OSError):  # the working directory may be gone
            if self._given.absolute() == self._absolute:
                return self._given
        return self._absolute
