"""A sum of independent, identically distributed terms."""

from typing import Annotated, Any

from pydantic import Field

from raydist.core import BaseModel
from raydist.files.model_table import EventTable
from raydist.files.paths import Paths
from raydist.models import Kind


class SumTable(EventTable):
    term: Annotated[dict[str, object], Field(description='Give its distribution, as in term = { dist = "norm" }.')]
    n: Annotated[Any, Field(description="Give the number of terms.")]

    def build(self, paths: Paths) -> BaseModel:
        from raydist.models.sum.model import SumModel

        return SumModel(self.term, self.n, self.parsed_event())


KIND = Kind("sum", SumTable)
