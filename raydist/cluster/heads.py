"""The three ways to reach a Ray cluster's head: on this machine, through SSH, or at the URL of its Jobs API."""

import base64
import http.client
import json
import re
import shlex
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from dataclasses import asdict, dataclass
from functools import partial
from io import StringIO
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

from raydist.cluster import head_runs
from raydist.cluster.bundle import archive
from raydist.cluster.cluster_file import ClusterFile
from raydist.cluster.jobs_api import JobsApi, SocketConnection, Unreachable
from raydist.cluster.ssh import Auth, Ssh
from raydist.cluster.submission import PYTHON, RayHead
from raydist.errors import ClusterError, InputError, last_lines
from raydist.runtime.ray.local_cluster import LocalCluster, home
from raydist.store import lease
from raydist.store.atomic import write_json


class LocalHead(RayHead):
    """The cluster that `raydist cluster up` starts on this machine."""

    name = "the local cluster"
    flags = "--cluster local"

    def jobs(self) -> AbstractContextManager[JobsApi]:
        cluster = LocalCluster.find()
        if cluster is None:
            raise Unreachable("the local cluster is not up. Start it with `raydist cluster up`, or name a --cluster.")
        cure = "Start it afresh, with `raydist cluster down` and `raydist cluster up`."
        connect = partial(_connection, "http", "127.0.0.1", cluster.dashboard_port)
        return nullcontext(JobsApi(connect, self.name, cure))

    def dashboard(self) -> str:
        cluster = LocalCluster.recorded()
        return f"http://127.0.0.1:{cluster.dashboard_port}" if cluster else "none"

    def _write_answer(self, run_id: str, output: IO[bytes]) -> None:
        head_runs.write_answer(run_id, output)


@dataclass
class LaunchedHead(RayHead):
    """A cluster that was started from a cluster `file`. Its fields are what head.json remembers of it."""

    cluster_name: str
    file: str
    host: str
    auth: Auth
    dashboard_port: int

    def __post_init__(self) -> None:
        self.name = f"the cluster {self.cluster_name}"
        self.flags = f"--cluster {shlex.quote(self.file)}"
        self._folder = home() / "clusters" / self.cluster_name
        self.ssh = Ssh.to(self.host, self.auth, self._folder / "known_hosts")

    @classmethod
    def of(cls, file: ClusterFile) -> "LaunchedHead":
        """Asking a cloud for the head's address is slow, so the one found by `up` is used."""
        known = None if file.is_ssh else cls.remembered(file.folder / "head.json")
        return known if known and known.file == str(file.path.absolute()) else cls.locate(file)

    @classmethod
    def locate(cls, file: ClusterFile) -> "LaunchedHead":
        file.folder.mkdir(parents=True, exist_ok=True)
        if file.is_ssh:
            host = file.provider.get("external_head_ip") or file.provider["head_ip"]
            auth = file.config["auth"]
        else:
            host, auth = _ask_the_cloud(file)
        return cls(file.name, str(file.path.absolute()), host, auth, file.dashboard_port)

    @classmethod
    def remembered(cls, record: Path) -> "LaunchedHead | None":
        try:
            return cls(**json.loads(record.read_text()))
        except (OSError, ValueError, TypeError):
            return None

    @classmethod
    def all_remembered(cls) -> list["LaunchedHead"]:
        return list(filter(None, map(cls.remembered, sorted(home().glob("clusters/*/head.json")))))

    @staticmethod
    def forget(file: ClusterFile) -> None:
        (file.folder / "head.json").unlink(missing_ok=True)

    def remember(self) -> None:
        write_json(self._folder / "head.json", asdict(self))

    @contextmanager
    def jobs(self) -> Iterator[JobsApi]:
        cure = f"Start the cluster with: raydist cluster up {shlex.quote(self.file)}"
        with self.ssh.tunnel(self.dashboard_port) as path:
            yield JobsApi(partial(SocketConnection, path), f"{self.name} ({self.host})", cure)

    def dashboard(self) -> str:
        port = self.dashboard_port
        key = self.auth.get("ssh_private_key")
        words = ["ssh", *(["-i", key] if key else []), "-NL", f"{port}:127.0.0.1:{port}", self.ssh.target]
        return f"http://127.0.0.1:{port}, while this runs: {shlex.join(words)}"

    def _write_answer(self, run_id: str, output: IO[bytes]) -> None:
        self.ssh.run(f"env RAYDIST_HOME= ~/.raydist/bin/python - bytes {run_id}", _script(), output)


class UrlHead(RayHead):
    """A cluster that something else started. With no SSH to it, its files come back in the log of a small job."""

    def __init__(self, address: str) -> None:
        try:
            url = urlsplit(address if "://" in address else f"http://{address}")
            if url.scheme not in ("http", "https") or not url.hostname or not re.fullmatch(r"[!-~]+", address):
                raise ValueError
            self._connect = partial(_connection, url.scheme, url.hostname, url.port)
            self._prefix = url.path.rstrip("/")
        except ValueError:
            raise InputError(
                f"--address: {address!r} is not the URL of a Jobs API. Write, for example, http://127.0.0.1:8265."
            ) from None
        self.name = url.geturl()
        self.flags = f"--address {shlex.quote(address)}"

    def jobs(self) -> AbstractContextManager[JobsApi]:
        cure = "Check that the cluster is up, and that this is its dashboard's port, which is usually 8265."
        return nullcontext(JobsApi(self._connect, self.name, cure, self._prefix))

    def dashboard(self) -> str:
        return self.name

    def _write_answer(self, run_id: str, output: IO[bytes]) -> None:
        with self.jobs() as jobs:
            environment = {"working_dir": jobs.upload(archive({"head_runs.py": _script()}))}
            submission = jobs.submit(f"{PYTHON} head_runs.py text {run_id}", runtime_env=environment)
            job = jobs.wait(submission)
            log = jobs.log(submission)
            jobs.delete(submission)
        if job["status"] != "SUCCEEDED":
            raise ClusterError(f"the runs at {self.name} cannot be read: {last_lines(job['message'] or '')}")
        for line in log.splitlines():
            if line.startswith(head_runs.LINE_MARK):
                output.write(base64.b64decode(line.removeprefix(head_runs.LINE_MARK)))


def choose_head(cluster: str | None, address: str | None) -> RayHead:
    """The one named by a `cluster` file or a Jobs API's `address`; else the only one up; else the local one."""
    if address is not None and cluster is not None:
        raise InputError("--cluster and --address each name a cluster. Give one of them.")
    if address is not None:
        return UrlHead(address)
    if cluster is not None:
        return LocalHead() if cluster == "local" else LaunchedHead.of(ClusterFile.read(Path(cluster)))
    heads: list[RayHead] = [*LaunchedHead.all_remembered()]
    if LocalCluster.find():
        heads.insert(0, LocalHead())
    if len(heads) > 1:
        raise InputError(f"several clusters are up. Choose one, with {' or '.join(head.flags for head in heads)}.")
    return heads[0] if heads else LocalHead()


def _connection(scheme: str, host: str, port: int | None, seconds: float) -> http.client.HTTPConnection:
    kind = http.client.HTTPSConnection if scheme == "https" else http.client.HTTPConnection
    return kind(host, port, timeout=seconds)


def _script() -> bytes:
    imported, script = (Path(str(module.__file__)).read_bytes() for module in (lease, head_runs))
    return imported + re.sub(rb"(?m)^from raydist.*$", b"", script)


def _ask_the_cloud(file: ClusterFile) -> tuple[str, Auth]:
    """The head's address, and the `auth` table with the key that Ray made."""
    from ray.autoscaler import sdk

    try:
        with redirect_stdout(StringIO()):
            host = sdk.get_head_node_ip(file.config)
            return host, sdk.bootstrap_config(file.config)["auth"]
    except Exception as error:
        raise Unreachable(f"the head of the cluster {file.name} was not found: {error}") from error
