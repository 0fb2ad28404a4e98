"""The `obligor` command. Commands import what they need when they run, so that --help is quick."""

import sys
from typing import Annotated

import typer

from app import __version__
from app.cli import calibrations, closing, data, keys, models, prices, runs, serve, undo
from app.cli.common import REFUSED, UNREACHABLE, Failure
from app.core.errors import Problem, Unavailable
from obligor import ServiceError

cli = typer.Typer(
    help="Price corporate bonds under credit risk, and calibrate the models behind the prices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (serve, data, runs, closing, calibrations, models, prices, undo):
    cli.add_typer(module.commands)
cli.add_typer(keys.commands, name="keys")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(__version__)
        raise typer.Exit


@cli.callback()
def _options(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        cli(prog_name="obligor")
    except (Failure, ServiceError) as error:
        failure = Failure.of(error) if isinstance(error, ServiceError) else error
        typer.echo(f"error: {failure}", err=True)
        sys.exit(failure.exit_code)
    except Problem as problem:
        reason = f" ({problem.reason})" if hasattr(problem, "reason") else ""
        typer.echo(f"error: {problem}{reason}", err=True)
        sys.exit(UNREACHABLE if isinstance(problem, Unavailable) else REFUSED)
