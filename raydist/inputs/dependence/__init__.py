"""How inputs depend on each other. A copula turns independent standard normals into joined ones."""

from typing import Protocol

from raydist.core import Floats, Indices


class Copula(Protocol):
    columns: Indices
    is_singular: bool  # then it has no density

    def joined(self, independent: Floats) -> Floats:
        """The inverse of Rosenblatt's (1952) transform. Each column of the result is still standard normal."""

    def log_density(self, joined: Floats) -> Floats:
        """Of the copula, but for a constant."""
