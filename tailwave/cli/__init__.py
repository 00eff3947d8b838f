"""The `tailwave` command. Its modules import the engine only inside commands, so that `--help` is quick."""

import atexit
import gc
import sys
import traceback
from typing import Annotated

import typer

import tailwave
from tailwave.cli import catalogue, editing, estimating, showing
from tailwave.engine.common.errors import TailwaveError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (estimating.run, estimating.sweep, estimating.solve):
    app.command()(command)
for other in showing.COMMANDS:
    app.command()(other)
app.command()(editing.edit)
app.command()(catalogue.save)
app.command()(catalogue.schema)
app.command("list")(catalogue.list_)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tailwave {tailwave.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Error rates of communication links at any depth, from a block diagram."""


def main() -> None:
    gc.set_threshold(200_000)  # a run makes many objects and little garbage
    for stream in (sys.stdout, sys.stderr):  # a console that cannot show ± must not lose the result
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    atexit.register(gc.freeze)  # nor need they be swept up one by one at the end
    try:
        app(prog_name="tailwave")
    except TailwaveError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        place = _in_users_code(error)
        if place is None:
            raise
        print(f"error: {place}: {type(error).__name__}: {error}", file=sys.stderr)
        sys.exit(2)


def _in_users_code(error: Exception) -> str | None:
    """Where an exception passed through a file that the command was told to run, if it did."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}"
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith("_tailwave_file_")
    ]
    return places[-1] if places else None
