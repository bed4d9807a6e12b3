"""What every command shares: help, version, progress and plain errors."""

import atexit
import gc
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from phymodel._version import __version__

__all__ = ["command_group", "progress", "run_command"]

_NO_MEMORY = "out of memory; ask for less, or use a machine with more"
# What loading a library or starting a thread raises when memory is short.
_SIGNS_OF_NO_MEMORY = ("failed to map segment", "Cannot allocate memory", "can't start new thread")


def command_group(name: str, summary: str) -> typer.Typer:
    """Make a command with subcommands and `--version`.

    Its help is wrapped, except for a paragraph that follows a line of `\\b`.
    """
    app = typer.Typer(
        name=name,
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    def show_version(asked: bool) -> None:
        if asked:
            print(f"{name} {__version__}")
            raise typer.Exit

    option = typer.Option(
        "--version", callback=show_version, is_eager=True, help="Print the version and exit."
    )

    @app.callback()
    def options(version: Annotated[bool, option] = False) -> None:
        pass

    return app


def run_command(app: typer.Typer) -> None:
    """Run a command. A `ValueError`, `OSError` or lack of memory ends in a line and status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows cannot encode σ, nor many letters in users' names for things.
        sys.stdout.reconfigure(errors="backslashreplace")
    # At its exit Python walks every object of every library for garbage, which the system is about
    # to free in any case. Commands close their own files.
    atexit.register(gc.freeze)
    try:
        app(prog_name=app.info.name)
    except (ValueError, OSError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
    except MemoryError:
        message = _NO_MEMORY
    except (ImportError, RuntimeError) as error:
        if not any(sign in str(error) for sign in _SIGNS_OF_NO_MEMORY):
            raise
        message = f"{_NO_MEMORY} ({str(error).strip().splitlines()[-1]})"
    else:
        return
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float, float], None]]:
    """Give a function `report(done, total)`, which draws a bar on a terminal.

    If standard error is a file or a pipe, it prints a line at each tenth instead.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    shown = 0

    def report(done: float, total: float) -> None:
        nonlocal shown
        tenth = int(10 * done / total) if total else 10
        if tenth != shown:
            shown = tenth
            print(f"{label}: {done:.0f}/{total:.0f}", file=sys.stderr, flush=True)

    yield report
