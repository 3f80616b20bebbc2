"""The Python files that a job names: what they need, and loading a name from one."""

import ast
import contextlib
import hashlib
import importlib
import linecache
import re
import sys
import types
from collections.abc import Iterable, Iterator
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from raydist.errors import InputError, ModelError, suggestion, user_traceback
from raydist.files.text import MAX_BYTES, read_stored

_loaded: dict[str, types.ModuleType] = {}
_neighbours: set[str] = set()  # modules imported from beside a job's file


def split_reference(text: str) -> tuple[str, str] | None:
    """The file and the name in "model.py:margin"; None if the text is a formula."""
    match = re.fullmatch(r"\s*(.+\.py)\s*(?::\s*(\w*))?\s*", text, re.IGNORECASE)
    if match and not match[2]:
        raise InputError(f'name what to take from the file, as in "{match[1]}:my_function".')
    return (match[1], match[2]) if match else None


def needed_files(script: Path) -> set[Path]:
    """The script, the modules beside it that it imports, and the files beside it that its strings name."""
    found = set()
    waiting = [script]
    while waiting:
        path = waiting.pop()
        if path in found:
            continue
        found.add(path)
        for node in ast.walk(_parse(path)) if path.suffix == ".py" else ():
            waiting += (file for module in _imported(node) for file in _module_files(script.parent, module))
            if isinstance(node, ast.Constant):
                found.update(file for file in named_files([node.value], path.parent) if file.suffix != ".py")
    return found


def named_files(values: Iterable[Any], folder: Path) -> Iterator[Path]:
    """The files that strings among `values` name, relative to `folder`. Logs change, so they do not count."""
    for value in values:
        if isinstance(value, str) and not value.startswith("/") and not value.endswith(".log"):
            with contextlib.suppress(OSError, ValueError):
                if (folder / value).is_file():
                    yield folder / value


def load_name(script: Path, name: str, job_folder: Path, version: str) -> Any:
    """`version` stands for the job's other files, which the script may read as it loads."""
    module = _load(script, job_folder, version)
    if not hasattr(module, name):
        names = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise InputError(f"{script.name} has no {name!r}. {suggestion(name, names)}")
    return getattr(module, name)


def _load(script: Path, job_folder: Path, version: str) -> types.ModuleType:
    """The module, run again only if it or something that it needs has changed."""
    needed = sorted(needed_files(script))
    parts = [bytes(script), bytes(job_folder), version.encode(), *(bytes(path) + path.read_bytes() for path in needed)]
    digest = hashlib.sha256(b"".join(parts)).hexdigest()
    name = f"raydist_job_{digest}"
    if name in _loaded:
        return _loaded[name]
    # Another job may have had a neighbour of the same name.
    for stale in [key for key in sys.modules if key.partition(".")[0] in _neighbours]:
        del sys.modules[stale]
    inside = [path.relative_to(script.parent) for path in needed if path.suffix == ".py" and path != script]
    _neighbours.clear()
    _neighbours.update({Path(path.parts[0]).stem for path in inside} - sys.modules.keys())
    if inside:
        sys.path[:] = [str(script.parent), *(entry for entry in sys.path if entry != str(script.parent))]
        importlib.invalidate_caches()
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(script)
    linecache.checkcache(str(script))
    try:
        with contextlib.chdir(job_folder):
            exec(compile(_parse(script), script, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ModelError(f"{script} failed while it was loaded:\n{user_traceback(error)}") from error
    return _loaded.setdefault(name, module)


def _parse(path: Path) -> ast.Module:
    source = read_stored(path, MAX_BYTES)
    try:
        text = decode_source(source)
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: {error}. Save it as UTF-8, or name its encoding in a `# coding:` line.") from None
    try:
        return ast.parse(text, str(path))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Mend the Python there.") from None


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    return [node.module] if isinstance(node, ast.ImportFrom) and node.module and not node.level else []


def _module_files(folder: Path, module: str) -> list[Path]:
    top = folder / module.partition(".")[0]
    if top.with_suffix(".py").is_file():
        return [top.with_suffix(".py")]
    is_local = (top / "__init__.py").is_file() or folder.joinpath(*module.split(".")).with_suffix(".py").is_file()
    return list(top.rglob("*.py")) if is_local and top.name != "raydist" else []
