"""A model that the user writes in Python."""

import contextlib
import inspect
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from raydist.errors import InputError, placed
from raydist.files.model_table import ModelTable
from raydist.files.paths import Paths
from raydist.files.python_files import named_files
from raydist.models import Kind
from raydist.scores.user_code import made_by


class PythonTable(ModelTable):
    code_keys = ("factory",)
    factory: Annotated[str, Field(description='Name what makes the model, as in "model.py:make".')]
    params: dict[str, Any] = Field(default_factory=dict)

    def needed_files(self, paths: Paths) -> set[Path]:
        return super().needed_files(paths) | set(named_files(self.params.values(), paths.locate(".")))

    def build(self, paths: Paths) -> Any:
        factory = paths.code(self.factory, "factory")
        if not callable(factory):
            raise InputError(f'factory: name a function or class, as in "model.py:make", not {self.factory!r}.')
        misfit = f"params: they do not fit {self.factory}{inspect.signature(factory)}"
        with contextlib.chdir(paths.locate(".")):
            return made_by(placed("factory: ")(factory), self.params, f"{self.factory} failed", misfit)


KIND = Kind("python", PythonTable)
