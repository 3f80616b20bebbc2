"""The record of the persistent local cluster, by which later runs find it."""

import json
import os
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

PACKAGE = Path(__file__).parents[2]


def home() -> Path:
    return Path(os.environ.get("RAYDIST_HOME") or Path.home() / ".raydist").absolute()


def record_path() -> Path:
    return home() / "local-cluster.json"


class Identity(TypedDict):
    """A process id alone may have gone to another process since, so its session and command line are kept with it."""

    pid: int
    session: int
    command: list[str]


@dataclass(frozen=True)
class LocalCluster:
    address: str
    dashboard_port: int = 0
    package: str = ""  # where its workers import raydist from
    folder: str = ""  # of Ray's logs and sockets
    processes: list[Identity] = field(default_factory=list)

    @classmethod
    def recorded(cls) -> "LocalCluster | None":
        """The local cluster that was started last, whether or not it is still up."""
        try:
            return cls(**json.loads(record_path().read_text()))
        except (OSError, ValueError, TypeError):
            return None

    @classmethod
    def find(cls) -> "LocalCluster | None":
        """The local cluster, if one is up."""
        cluster = cls.recorded()
        return cluster if cluster and cluster._is_listening() else None

    def _is_listening(self) -> bool:
        try:
            host, port = self.address.rsplit(":", 1)
            socket.create_connection((host, int(port)), 1).close()
        except (OSError, ValueError):
            return False
        return True
