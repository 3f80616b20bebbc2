"""What a cluster is asked to do. All that the user wrote travels as data, and never in a command line."""

import json
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from raydist.files.job_source import JobSource
from raydist.settings import Given

_REQUEST = "request.json"


@dataclass(frozen=True)
class Request:
    """To start a job or study, or, without a source, to resume one."""

    run_id: str
    settings: Given
    source: JobSource | None = None
    is_study: bool = False
    packages: Sequence[str] = ()

    @classmethod
    def new(cls, source: JobSource, settings: Given, is_study: bool, packages: Sequence[str] = ()) -> "Request":
        stem = re.sub(r"[^a-z0-9]+", "-", Path(source.name).name.partition(".")[0].lower())[:30].strip("-")
        return cls(f"{stem or 'run'}-{secrets.token_hex(3)}", settings, source, is_study, packages)

    def files(self) -> dict[str, bytes]:
        """They go by number, because Ray drops those whose names it finds odd."""
        files = self.source.files if self.source else {}
        source = self.source and {**vars(self.source), "files": list(files)}
        contents = {f"{number}.file": content for number, content in enumerate(files.values())}
        return {**contents, _REQUEST: json.dumps({**vars(self), "source": source}).encode()}

    @classmethod
    def unpack(cls, folder: Path) -> "Request":
        data = json.loads((folder / _REQUEST).read_text())
        if source := data["source"]:
            files = {name: (folder / f"{number}.file").read_bytes() for number, name in enumerate(source["files"])}
            data["source"] = JobSource(**{**source, "files": files})
        return cls(**data)
