"""A function of random inputs."""

from typing import Any

from raydist.files.model_table import Code, EventTable, InputsTable, Paths
from raydist.models import Kind


class FunctionTable(EventTable, InputsTable):
    code_keys = ("score",)
    score: Code

    def build(self, paths: Paths) -> Any:
        from raydist.models.function.model import FunctionModel

        return FunctionModel(self.inputs, paths.code(self.score, "score"), self.parsed_event(), **self.options())


KIND = Kind("function", FunctionTable)
