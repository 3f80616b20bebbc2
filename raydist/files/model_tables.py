"""The [model] table of each kind: its keys, the files that they name, and the model that they make."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from raydist.errors import InputError, ModelError, RaydistError, suggestion
from raydist.event import Event
from raydist.files.python_files import load_name, named_files, needed_files, split_reference
from raydist.files.text import read_bytes
from raydist.models.user_code import user_traceback
from raydist.settings import Number, explain

Inputs = Annotated[dict[str, Any], Field(description='Add [model.inputs], with lines like x = { dist = "norm" }.')]
EventText = Annotated[str, Field(description='Say when the event occurs, as in event = "<= 0".')]
Code = Annotated[str, Field(description='Give a formula, or a Python function as in "model.py:name".')]


@dataclass(frozen=True)
class Paths:
    """Finds what a job names, wherever its files now are."""

    locate: Callable[[str], Path]

    def code(self, text: str, key: str) -> Any:
        """A formula as it is, or the Python object that "file.py:name" stands for."""
        with placed(f"{key}: "):
            reference = split_reference(text)
            return load_name(self.locate(reference[0]), reference[1], self.locate(".")) if reference else text

    def code_files(self, text: str | None, key: str) -> set[Path]:
        with placed(f"{key}: "):
            reference = split_reference(text or "")
            return needed_files(self.locate(reference[0])) if reference else set()

    def data_file(self, written: str, key: str) -> Path:
        if not self.locate(written).is_file():
            with placed(f"{key}: "):
                read_bytes(self.locate(written))  # for its account of what is wrong
        return self.locate(written)


@contextlib.contextmanager
def placed(prefix: str) -> Iterator[None]:
    """Say where an InputError comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


class ModelTable(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    files: list[str] = []  # data files that the job's Python reads; patterns are allowed

    def build(self, paths: Paths) -> Any:
        raise NotImplementedError

    def needed_files(self, paths: Paths) -> set[Path]:
        found = set()
        for key in ("score", "log_integrand", "sign", "factory"):
            found |= paths.code_files(getattr(self, key, None), key)
        if hasattr(self, "file"):
            found.add(paths.data_file(self.file, "file"))
        for pattern in self.files:
            place = paths.locate(pattern)
            matches = list(Path(place.anchor).glob(str(place.relative_to(place.anchor)))) or [
                paths.data_file(pattern, "files")
            ]
            found |= {file for match in matches for file in (match, *match.rglob("*")) if file.is_file()}
        return found


class EventTable(ModelTable):
    event: EventText
    probability: Number | None = None

    def parsed_event(self) -> Event:
        with placed("event: "):
            return Event.parse(self.event, self.probability)


class InputsTable(ModelTable):
    inputs: Inputs
    correlation: list[Any] = []
    vectorized: bool = True
    seconds_per_call: Number | None = None

    def options(self) -> dict[str, Any]:
        return self.model_dump(include={"correlation", "vectorized", "seconds_per_call"})


class FunctionTable(EventTable, InputsTable):
    score: Code

    def build(self, paths: Paths) -> Any:
        from raydist.models.function import FunctionModel

        return FunctionModel(self.inputs, paths.code(self.score, "score"), self.parsed_event(), **self.options())


class SumTable(EventTable):
    term: Annotated[dict[str, Any], Field(description='Give its distribution, as in term = { dist = "norm" }.')]
    n: Annotated[Any, Field(description="Give the number of terms.")]

    def build(self, paths: Paths) -> Any:
        from raydist.models.sum import SumModel

        return SumModel(self.term, self.n, self.parsed_event())


class IntegralTable(InputsTable):
    log_integrand: Code
    log_bound: Annotated[Number, Field(description="Give an upper bound of log_integrand.")]
    proposal: dict[str, Any] | None = None
    sign: str | None = None

    def build(self, paths: Paths) -> Any:
        from raydist.models.integral import IntegralModel

        log_integrand = paths.code(self.log_integrand, "log_integrand")
        sign = paths.code(self.sign, "sign") if self.sign else None
        return IntegralModel(
            self.inputs, log_integrand, self.log_bound, proposal=self.proposal, sign=sign, **self.options()
        )


class SatTable(ModelTable):
    file: Annotated[str, Field(description="Name a DIMACS CNF file.")]

    def build(self, paths: Paths) -> Any:
        from raydist.files.dimacs import read_dimacs
        from raydist.models.sat import SatModel

        with placed("file: "):
            cnf = read_dimacs(paths.locate(self.file))
        return SatModel(cnf.clauses, cnf.variables)


class NetworkTable(ModelTable):
    file: Annotated[str, Field(description="Name an edge list, or a GraphML or GML file.")]
    terminals: Annotated[Any, Field(description='List the nodes that must stay connected, or write "all".')]
    failure_probability: Any = None

    def build(self, paths: Paths) -> Any:
        from raydist.files.edge_list import read_links
        from raydist.models.network import NetworkModel

        with placed("file: "):
            table = read_links(paths.locate(self.file))
        rows = [row._replace(place=f"file: {row.place}") for row in table.rows]
        return NetworkModel(table._replace(rows=rows), self.terminals, self.failure_probability)


class PythonTable(ModelTable):
    factory: Annotated[str, Field(description='Name what makes the model, as in "model.py:make".')]
    params: dict[str, Any] = {}

    def needed_files(self, paths: Paths) -> set[Path]:
        return super().needed_files(paths) | set(named_files(self.params.values(), paths.locate(".")))

    def build(self, paths: Paths) -> Any:
        import inspect

        factory = paths.code(self.factory, "factory")
        if not callable(factory):
            raise InputError(f'factory: name a function or class, as in "model.py:make", not {self.factory!r}.')
        try:
            inspect.signature(factory).bind(**self.params)
        except TypeError as error:
            raise InputError(f"params: they do not fit {self.factory}{inspect.signature(factory)}: {error}.") from None
        try:
            with contextlib.chdir(paths.locate(".")), placed("factory: "):
                return factory(**self.params)
        except RaydistError:
            raise
        except Exception as error:
            raise ModelError(f"{self.factory} failed:\n{user_traceback(error)}") from error


KINDS: dict[str, type[ModelTable]] = {
    "function": FunctionTable,
    "sum": SumTable,
    "integral": IntegralTable,
    "sat": SatTable,
    "network": NetworkTable,
    "python": PythonTable,
}


def read_model_table(table: dict[str, Any]) -> ModelTable:
    keys = dict(table)
    if "kind" not in keys:
        raise InputError(f"kind: this key is missing. {suggestion('', KINDS)}")
    kind = str(keys.pop("kind")).strip().lower()
    if kind not in KINDS:
        raise InputError(f"kind: {kind!r} is unknown. {suggestion(kind, KINDS)}")
    try:
        return KINDS[kind](**keys)
    except ValidationError as error:
        raise InputError(explain(error, KINDS[kind], "")) from None
