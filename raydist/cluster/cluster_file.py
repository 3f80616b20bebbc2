"""Reading a cluster file, and checking it before any machine is touched."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import yaml

from raydist.errors import InputError, suggestion
from raydist.files.text import read_text
from raydist.runtime.ray.local_cluster import home

# Ray's launcher puts these names into shell commands unquoted.
_NAME = re.compile(r"\w[\w.@-]*", re.ASCII)
USUAL_DASHBOARD_PORT = 8265


class Provider(TypedDict, total=False):
    """What is used of that table of a cluster file."""

    type: str
    head_ip: str
    external_head_ip: str
    worker_ips: list[str]


@dataclass(frozen=True)
class ClusterFile:
    """The YAML at `path`, in the form that Ray's launcher takes."""

    path: Path
    config: dict[str, Any]  # with absolute paths

    @classmethod
    def read(cls, path: Path) -> "ClusterFile":
        try:
            config = yaml.safe_load(read_text(path))
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            place = f", line {mark.line + 1}" if mark else ""
            raise InputError(f"{path}{place}: this is not YAML: {getattr(error, 'problem', error)}.") from None
        if not isinstance(config, dict) or not all(isinstance(config.get(key), dict) for key in ("provider", "auth")):
            raise InputError(
                f"{path} is not a cluster file: it needs `provider` and `auth`. "
                "`raydist init cluster.yaml` writes one to start from."
            )
        for key, value in _values(config):
            if isinstance(value, str) and value.startswith("YOUR_"):
                raise InputError(f"{path}: {key} is still {value}. Fill in each YOUR_ value.")
        file = cls(path, config)
        file._check_names()
        file._resolve_paths()
        return file

    @property
    def name(self) -> str:
        return self.config["cluster_name"]

    @property
    def provider(self) -> Provider:
        return self.config["provider"]

    @property
    def is_ssh(self) -> bool:
        """Whether the machines are the user's own, and not a cloud's."""
        return self.provider.get("type") == "local"

    @property
    def folder(self) -> Path:
        """Where this computer keeps what it knows of the cluster."""
        return home() / "clusters" / self.name

    @property
    def dashboard_port(self) -> int:
        found = re.search(r"--dashboard-port[= ]+(\d+)", self._head_start)
        return int(found[1]) if found else USUAL_DASHBOARD_PORT

    def check_for_launch(self) -> None:
        """What only `up` needs: Ray's schema, the token, raydist's commands and the files that are named."""
        self._check_schema()
        if self.config.get("auth_mode", "token") != "token":
            raise self._wrong("auth_mode", "without a token, anyone who reaches Ray can run code. Set it to token")
        if set(re.findall(r"--dashboard-host[= ]+(\S+)", self._head_start)) - {"127.0.0.1", "localhost"}:
            raise self._wrong("--dashboard-host", "raydist reaches the dashboard through SSH. Set it to 127.0.0.1")
        needed = {
            "setup_commands": "prepare_node.py",
            "head_start_ray_commands": ".raydist/bin/ray start",
            "worker_start_ray_commands": ".raydist/bin/ray start",
        }
        for key, words in needed.items():
            if words not in " ".join(self.config.get(key, ())):
                raise self._wrong(key, f"no command has `{words}`. Copy it from what `raydist init other.yaml` writes")
        paths = {"auth.ssh_private_key": self.config["auth"].get("ssh_private_key")}
        paths |= {f"file_mounts.{there}": here for there, here in self.config.get("file_mounts", {}).items()}
        for key, path in paths.items():
            if path and not os.path.exists(path):
                raise self._wrong(key, f"there is no file {path}. Paths are relative to the cluster file")
        if self.is_ssh and not paths["auth.ssh_private_key"]:
            raise self._wrong("auth.ssh_private_key", "the head needs a key to log in to the workers. Name its file")

    @property
    def _head_start(self) -> str:
        return " ".join(map(str, self.config.get("head_start_ray_commands") or ()))

    def _check_names(self) -> None:
        names = [
            ("cluster_name", self.config.get("cluster_name")),
            ("auth.ssh_user", self.config["auth"].get("ssh_user")),
        ]
        if self.is_ssh:
            workers = self.provider.get("worker_ips")
            if not isinstance(workers, list):
                raise self._wrong("provider.worker_ips", "write a list, such as [10.0.0.2, 10.0.0.3], or [] for none")
            machines = [("provider.head_ip", self.provider.get("head_ip"))]
            machines += [("provider.worker_ips", worker) for worker in workers]
            if len({str(host) for _, host in machines}) < len(machines):
                raise self._wrong("provider.worker_ips", "name each machine once, and leave out the head")
            names += [*machines, ("provider.external_head_ip", self.provider.get("external_head_ip", "absent"))]
        for key, name in names:
            if not isinstance(name, str) or not _NAME.fullmatch(name):
                problem = "it is missing" if name is None else f"{name!r} will not do"
                raise self._wrong(key, f"{problem}. Write a name of letters, digits, dots and hyphens")

    def _resolve_paths(self) -> None:
        mounts = self.config.get("file_mounts")
        places = [(self.config["auth"], key) for key in ("ssh_private_key", "ssh_public_key")]
        if isinstance(mounts, dict):
            places += [(mounts, key) for key in mounts]
        for table, key in places:
            if isinstance(table.get(key), str):
                table[key] = os.path.abspath(self.path.parent / os.path.expanduser(table[key]))

    def _check_schema(self) -> None:
        import jsonschema
        import ray.autoscaler

        schema = json.loads(Path(ray.autoscaler.__file__).with_name("ray-schema.json").read_text())
        if "auth_mode" not in schema["properties"]:
            raise InputError(
                f"{self.path}: the launcher of Ray {ray.__version__} cannot give the nodes a token. To launch a "
                'cluster, run: pip install "ray[default]>=2.61"'
            )
        for key in self.config.keys() - schema["properties"].keys() - {"min_workers"}:
            raise self._wrong(key, f"unknown key. {suggestion(str(key), schema['properties'])}")
        try:
            jsonschema.validate({key: value for key, value in self.config.items() if key != "min_workers"}, schema)
        except jsonschema.ValidationError as error:
            raise self._wrong(".".join(map(str, error.absolute_path)), error.message) from None

    def _wrong(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.path}: {key}: {problem}{'' if problem.endswith(('?', '.')) else '.'}")


def _values(data: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(data, dict):
        for name, value in data.items():
            yield from _values(value, f"{key}.{name}".lstrip("."))
    elif isinstance(data, list):
        for value in data:
            yield from _values(value, key)
    else:
        yield key, data
