import typer

from raydist.cli.init import init


def register(app: typer.Typer) -> None:
    """Add the commands about clusters."""
    app.command()(init)
