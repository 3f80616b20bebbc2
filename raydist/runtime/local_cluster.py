"""The record of the persistent local cluster, by which later runs find it."""

import json
import os
import socket
from dataclasses import dataclass
from pathlib import Path


def home() -> Path:
    return Path(os.environ.get("RAYDIST_HOME") or Path.home() / ".raydist")


@dataclass(frozen=True)
class LocalCluster:
    address: str

    @classmethod
    def find(cls) -> "LocalCluster | None":
        """The local cluster, if one is up."""
        try:
            address = json.loads((home() / "local-cluster.json").read_text())["address"]
            host, port = address.rsplit(":", 1)
            socket.create_connection((host, int(port)), 1).close()
        except (OSError, ValueError, KeyError):
            return None
        return cls(address)
