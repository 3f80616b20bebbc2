"""Finding the methods and the kinds of model. Each is a record in a module of its own, and is listed nowhere else."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Any


@cache
def records(package: str, attribute: str) -> dict[str, Any]:
    """By name, what the modules of a package have under `attribute`."""
    found = pkgutil.iter_modules(import_module(package).__path__, f"{package}.")
    modules = [import_module(module.name) for module in found]
    return {record.name: record for module in modules if (record := vars(module).get(attribute))}
