"""A run folder. docs/runs.md describes its files; each is replaced whole, so any mix of them is consistent."""

import dataclasses
import hashlib
import itertools
import platform
import re
import shutil
from dataclasses import dataclass
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from raydist.arrays import Array
from raydist.errors import InputError
from raydist.files.job_source import JobSource
from raydist.methods.ledger import Effort
from raydist.methods.particles import Particles, Replicates
from raydist.methods.plan import Best, Plan
from raydist.stats.groups import Groups
from raydist.stats.moments import Moments
from raydist.stats.reservoir import Reservoir
from raydist.store.arrays import read_records, write_records
from raydist.store.atomic import damaged, read_json, replacing, write_json
from raydist.store.lock import LOCK_NAME, is_held
from raydist.tally import Collected, Cost, Tally
from raydist.version import __version__

FORMAT = 1
DEFAULT_PARENT = Path("raydist-runs")
_JOB = "job"


@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to carry on, beside its plan."""

    collected: Collected
    attempt: int  # 1 once the plan's fallback has taken over
    earlier_cost: Cost  # of the pilot, and of an attempt that was set aside
    wall_seconds: float


def new_folder(out: Path | None, job_name: str) -> Path:
    """`out`, or a folder of its own under raydist-runs. It never holds anything of another run."""
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            check_unused(out)
            return out
        stem = re.sub(r"[^\w-]+", "-", Path(job_name).name.partition(".")[0])[:60].strip("-") or "run"
        DEFAULT_PARENT.mkdir(exist_ok=True)
        for copy in itertools.count(1):
            path = DEFAULT_PARENT / f"{stem}-{datetime.now():%Y%m%d-%H%M%S}{f'-{copy}' * (copy > 1)}"
            try:
                path.mkdir()
                break
            except FileExistsError:
                continue
        return path
    except OSError as error:
        raise InputError(
            f"{out or DEFAULT_PARENT} cannot be made: {error.strerror}. Choose another with --out."
        ) from None


def check_unused(path: Path) -> None:
    names = {entry.name for entry in path.iterdir()}
    # A lock without a run.json is what a run killed in its first instant leaves.
    is_stillborn = LOCK_NAME in names and names <= {
        LOCK_NAME,
        _JOB,
        "prior.npz",
        ".prior.npz.draft",
        ".run.json.draft",
    }
    if names and not is_stillborn:
        cure = f"Carry that on with `raydist resume {path}`, or choose" if "run.json" in names else "Choose"
        raise InputError(f"{path} is not empty, and a run never overwrites anything. {cure} another folder.")


class RunFolder:
    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self.path, self.header = path, header

    @classmethod
    def create(
        cls, path: Path, about: dict[str, Any], source: JobSource | None, prior: dict[str, Array]
    ) -> "RunFolder":
        job = None
        if source:
            for name, content in source.files.items():
                (path / _JOB / name).parent.mkdir(parents=True, exist_ok=True)
                with replacing(path / _JOB / name) as file:
                    file.write(content)
            job = {**vars(source), "files": source.digests()}
        write_records(path / "prior.npz", prior)
        created = datetime.now().astimezone().isoformat(timespec="seconds")
        folder = cls(path, {"format": FORMAT, "created": created, "versions": installed_versions(), "job": job})
        folder.update_header(**about)
        return folder

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        if not (path / "run.json").is_file():
            raise InputError(f"{path} is not a run folder: it has no run.json. Name the folder that a run made.")
        header = read_json(path / "run.json")
        if not isinstance(header, dict) or not isinstance(header.get("format"), int):
            raise damaged(path / "run.json", ValueError("it has no format"))
        if header["format"] > FORMAT:
            raise InputError(f"{path} has format {header['format']}, from a newer raydist. Upgrade to open it.")
        return cls(path, header)

    def update_header(self, **changes: Any) -> None:
        self.header |= changes
        write_json(self.path / "run.json", self.header, strict=False)

    def job_source(self) -> JobSource | None:
        """The job as it was when the run began; None for a model that was made in Python."""
        job, files = self.header["job"], {}
        for name, digest in (job["files"] if job else {}).items():
            path = self.path / _JOB / name
            files[name] = path.read_bytes() if path.is_file() and ".." not in Path(name).parts else b"missing"
            if hashlib.sha256(files[name]).hexdigest() != digest:
                raise InputError(f"{path} has changed since the run began. Restore it, or start a new run.")
        return JobSource(**{**job, "files": files}) if job else None

    def write_plan(self, plan: Plan) -> None:
        write_json(self.path / "plan.json", dataclasses.asdict(plan), strict=False)

    def read_plan(self) -> Plan:
        try:
            return TypeAdapter(Plan).validate_python(read_json(self.path / "plan.json"))
        except ValidationError as error:
            raise damaged(self.path / "plan.json", ValueError(error.errors()[0]["msg"])) from None

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        write_records(self.path / "state.npz", checkpoint)
        shutil.rmtree(self.path / "pilot", ignore_errors=True)

    def read_checkpoint(self) -> Checkpoint | None:
        """None until the pilot is over."""
        path = self.path / "state.npz"
        records = (Checkpoint, Collected, Tally, Moments, Groups, Reservoir, Best, Cost)
        return read_records(path, records) if path.exists() else None

    def write_pilot_piece(self, number: int, output: Any) -> None:
        (self.path / "pilot").mkdir(exist_ok=True)
        write_records(self.path / "pilot" / f"{number}.npz", output)

    def read_pilot_piece(self, number: int) -> Any:
        path = self.path / "pilot" / f"{number}.npz"
        return read_records(path, (Particles, Replicates, Effort)) if path.exists() else None

    def read_prior(self) -> dict[str, Array]:
        return read_records(self.path / "prior.npz", ())

    def write_result(self, result: dict[str, Any]) -> None:
        write_json(self.path / "result.json", result)

    def read_result(self) -> dict[str, Any]:
        """The latest result. A run that says it is running, but that no process holds, was killed."""
        was_held, path = is_held(self.path), self.path / "result.json"
        result = read_json(path) if path.exists() else self.header["first_result"]
        if result["status"] == "running" and not was_held:
            result["status"] = "interrupted"
        return result


def installed_versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "ray")}
    return {
        "raydist": __version__,
        "python": platform.python_version(),
        **packages,
        "machine": platform.machine(),
    }
