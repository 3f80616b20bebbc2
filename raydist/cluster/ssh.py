"""Commands and a tunnel through OpenSSH. No user's text goes into a remote command."""

import io
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypedDict

from raydist.errors import ClusterError, last_lines

_OPTIONS = (
    "BatchMode=yes",
    "ConnectTimeout=6",
    "ControlPath=none",
    "ExitOnForwardFailure=yes",
    "IdentitiesOnly=yes",
    "LogLevel=ERROR",
    "ServerAliveInterval=5",
    "StrictHostKeyChecking=accept-new",
)
_SSH_FAILED = 255
AT_ONCE = 16  # hosts to log in to


class Auth(TypedDict, total=False):
    """That table of a cluster file."""

    ssh_user: str
    ssh_private_key: str
    ssh_proxy_command: str


@dataclass(frozen=True)
class Ssh:
    target: str
    options: tuple[str, ...]

    @classmethod
    def to(cls, host: str, auth: Auth, known_hosts: Path) -> "Ssh":
        """To `host`, whose key is kept in the file `known_hosts`."""
        settings = [*_OPTIONS, f'UserKnownHostsFile="{known_hosts}"']
        if auth.get("ssh_proxy_command"):
            settings.append(f"ProxyCommand={auth['ssh_proxy_command']}")
        key = ["-i", os.path.expanduser(auth["ssh_private_key"])] if auth.get("ssh_private_key") else []
        return cls(f"{auth['ssh_user']}@{host}", (*key, *(f"-o{setting}" for setting in settings)))

    def run(self, command: str, given: bytes = b"", output: IO[bytes] | None = None) -> str:
        """Run a shell `command` there on the input `given`. What it prints goes to `output`, or else is returned."""
        process = self._start([], command, output or subprocess.PIPE)
        with process:
            try:
                printed, complaint = process.communicate(given)
            finally:
                process.kill()
        if process.returncode:
            raise self._failure(process.returncode, complaint)
        return (printed or b"").decode(errors="replace")

    @contextmanager
    def tunnel(self, port: int) -> Iterator[str]:
        """The path of a socket, for this user alone, that leads to a port on the host's loopback."""
        with tempfile.TemporaryDirectory(prefix="raydist-", dir="/tmp") as folder:
            path = f"{folder}/jobs"
            # `cat` ends when our end of its input closes, so the tunnel cannot outlive us.
            with self._start(["-L", f"{path}:127.0.0.1:{port}"], "echo; echo open; cat", subprocess.PIPE) as process:
                try:
                    if b"open\n" not in (process.stdout or io.BytesIO()):
                        complaint = process.communicate()[1]
                        raise self._failure(process.returncode, complaint)
                    yield path
                finally:
                    process.kill()

    def _start(self, more: list[str], command: str, output: Any) -> "subprocess.Popen[bytes]":
        words = ["ssh", "-T", *self.options, *more, "--", self.target, command]
        try:
            return subprocess.Popen(words, stdin=subprocess.PIPE, stdout=output, stderr=subprocess.PIPE)
        except FileNotFoundError:
            raise ClusterError("there is no ssh command here. Install OpenSSH's client.") from None

    def _failure(self, status: int, complaint: bytes) -> ClusterError:
        text = last_lines(complaint.decode(errors="replace"))
        if status == _SSH_FAILED:
            return ClusterError(
                f"cannot log in to {self.target} ({text}). Check the address, the user and the key in the cluster "
                "file, and that the machine is on."
            )
        return ClusterError(f"{self.target}: {text}")
