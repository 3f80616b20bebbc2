"""Flags that several commands share. Values stay text here; `Settings` reads them, as it does a job's."""

from collections.abc import Callable, Collection
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from raydist.settings import SETTINGS

Text = str | None
JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file, or a DIMACS CNF file.", show_default=False)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.", show_default=False)]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in raydist-runs.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
OnFailure = Annotated[Text, typer.Option(metavar="P", help="From now on, count a failed call as event or as safe.")]
Timeout = Annotated[float | None, typer.Option(metavar="T", help="From now on, a call fails after so many seconds.")]


def with_settings(*names: str, but: Collection[str] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each setting in `names`, by default for all `but` some. They come as `**settings`."""

    def flag(name: str) -> Parameter:
        about = SETTINGS[name]
        option = typer.Option(help=about["help"], metavar=about["metavar"] or None, show_default=False)
        kind = Text if about["metavar"] else bool | None
        return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])

    def decorate(command: Callable[..., None]) -> Any:
        @wraps(command)
        def given_only(**arguments: Any) -> None:
            command(**{key: value for key, value in arguments.items() if value is not None or key not in SETTINGS})

        *own, _ = signature(command).parameters.values()
        flags = [flag(name) for name in names or SETTINGS if name not in but]
        vars(given_only)["__signature__"] = Signature([*own, *flags])
        return given_only

    return decorate


class WithMethods(TyperCommand):
    """Its help ends with the methods, which are imported only then."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from raydist.methods import methods

        with formatter.section("Methods, by what one replicate is"):
            formatter.write_dl([(name, method.help) for name, method in methods().items()])
