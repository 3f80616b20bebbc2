"""The settings of a run: the keys of a job's [run] table, which are also flags and Python keywords."""

from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from raydist.errors import InputError, suggestion

MethodName = Literal["gs", "gs-is", "adam", "fixed-effort", "median", "crude", "sampler"]
BackendName = Literal["auto", "ray", "inline"]
DEFAULT_REL_ERROR = 0.01


def _number(value: Any) -> Any:
    """Let people write 1e6, 1_000 and 1%."""
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    if not isinstance(value, str):
        return value.item() if hasattr(value, "item") else value
    text = value.strip()
    try:
        number = Decimal(text.removesuffix("%").strip()) / (100 if text.endswith("%") else 1)
        return int(text) if text.isdigit() else float(number)
    except (InvalidOperation, ArithmeticError):
        raise ValueError("it must be a number, such as 0.05, 5% or 1e6") from None


def _name(value: Any) -> Any:
    return value.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(value, str) else value


def _list(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip("[] ").split(",")
    return value.tolist() if hasattr(value, "tolist") else value


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_number)]
Name = Annotated[str, BeforeValidator(_name)]


class Settings(BaseModel):
    """Every setting is optional. docs/jobs.md says what each does."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    method: Annotated[MethodName, BeforeValidator(_name)] = "gs"
    seed: Annotated[Whole, Field(ge=0)] | None = None
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95

    rel_error: Annotated[Number, Field(gt=0, lt=1)] | None = None
    replicates: Annotated[Whole, Field(ge=1, le=10**18)] | None = None
    max_seconds: Annotated[Number, Field(gt=0)] | None = None

    kernel: Annotated[tuple[Name, ...], BeforeValidator(_list), Field(min_length=1)] | None = None
    moves: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    levels: Annotated[tuple[Number, ...], BeforeValidator(_list), Field(min_length=1)] | None = None
    fractions: Annotated[tuple[Annotated[Number, Field(gt=0, le=1)], ...], BeforeValidator(_list)] | None = None
    splitting_factor: Annotated[Whole, Field(ge=2, le=1_000_000)] | None = None
    level_fraction: Annotated[Number, Field(gt=0, le=0.9)] | None = None
    population: Annotated[Whole, Field(ge=2, le=100_000_000)] | None = None

    keep_samples: Annotated[Whole, Field(ge=0, le=100_000_000)] | None = None
    keep_pairs: Annotated[Whole, Field(ge=0, le=100_000_000)] | None = None

    backend: Annotated[BackendName, BeforeValidator(_name)] = "auto"
    workers: Annotated[Whole, Field(ge=1)] | None = None
    address: str | None = None
    task_cpus: Annotated[Number, Field(gt=0)] | None = None
    task_gpus: Annotated[Number, Field(ge=0)] | None = None
    task_memory_gb: Annotated[Number, Field(gt=0)] | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any], place: str = "") -> Self:
        """Check settings by name. None stands for "not given"; `place` prefixes the key in messages."""
        try:
            return cls(**{key: value for key, value in given.items() if value is not None})
        except ValidationError as error:
            raise InputError(explain(error, cls, place)) from None

    def updated(self, given: Mapping[str, Any]) -> Self:
        """These settings under the user's later word. `replicates` alone replaces an earlier `rel_error`."""
        later = self.read(given).given()
        earlier = self.given()
        if "replicates" in later and "rel_error" not in later:
            earlier.pop("rel_error", None)
        return self.read({**earlier, **later})

    def given(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    @property
    def target_error(self) -> float | None:
        """The relative error to stop at, which has a default only when nothing else would end the run."""
        return self.rel_error or (None if self.replicates or self.max_seconds else DEFAULT_REL_ERROR)


STOPPING = ("rel_error", "replicates", "max_seconds")
PLACEMENT = ("backend", "workers", "address", "task_cpus", "task_gpus", "task_memory_gb")


def explain(error: ValidationError, schema: type[BaseModel], place: str) -> str:
    """One of pydantic's complaints, as a sentence with the key and the cure."""
    # A mistyped key also shows as a missing one; the typo is the better thing to say.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        return f"{place}{key}: unknown key. {suggestion(key, schema.model_fields)}"
    if problem["type"] == "missing":
        return f"{place}{key}: this key is missing. {schema.model_fields[key].description or ''}".rstrip()
    if problem["type"] == "literal_error":
        choices = get_args(schema.model_fields[key].annotation)
        return f"{place}{key}: {problem['input']!r} is unknown. {suggestion(str(problem['input']), choices)}"
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if problem["type"] == "less_than" and key in ("confidence", "rel_error"):
        reason += ". For a percentage, add %"
    return f"{place}{key}: {repr(problem['input'])[:80]} will not do; {reason[0].lower()}{reason[1:]}."


def read_count(text: str, name: str) -> int:
    try:
        return TypeAdapter(Annotated[Whole, Field(ge=1)]).validate_python(text)
    except ValidationError:
        raise InputError(f"{name}: {text!r} will not do; it must be a whole number from 1 up.") from None
