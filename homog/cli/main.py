"""The `homog` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import warnings
from importlib import import_module

import click

from homog._version import __version__
from homog.errors import HomogError, HomogWarning
from homog.memory import keep_freed_memory
from homog.text import print_any_character

# Each is the function of that name in the module of that name.
COMMANDS = (
    "adjust",
    "inspect",
    "check",
    "export",
    "normals",
    "series",
    "trends",
    "indices",
    "report",
    "detect",
    "init",
    "run",
    "update",
    "review",
    "reprocess",
    "serve",
    "status",
    "diff",
    "prune",
    "publish",
    "verify",
)
_WITHOUT_INDICES = ("adjust", "inspect", "check", "export", "normals", "series", "trends", "detect")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(import_module(f"homog.cli.{cmd_name}"), cmd_name) if cmd_name in COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="homog")
def cli() -> None:
    """Find and remove the steps that moves and new instruments leave in weather station records.

    Start with `homog adjust` on your own files, or with `homog init` and `homog run` for a provider's network.
    """


def _show_own_warnings_plainly() -> None:
    usual = warnings.formatwarning

    def plain(
        message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
    ) -> str:
        if issubclass(category, HomogWarning):
            return f"Warning: {message}\n"
        return usual(message, category, filename, lineno, line)

    warnings.formatwarning = plain


def _leave_out_what_xclim_brings() -> None:
    """pandas and xarray load pyarrow and pint wherever these are installed, which takes a third of a second."""
    if sys.argv[1:2] and sys.argv[1] in _WITHOUT_INDICES:
        for name in ("pyarrow", "pint"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def main() -> None:
    keep_freed_memory()
    _leave_out_what_xclim_brings()
    _show_own_warnings_plainly()
    print_any_character()
    # Imports make a million lasting objects; searching them for garbage, again at exit, would take a second.
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # homog's threads are dask's; these would only spin
    os.environ.setdefault("HOMOG_PROCESSES", "1")  # see `homog.blocks.processes`
    try:
        cli()
    except HomogError as error:
        sys.exit(f"Error: {error}")
    except MemoryError:
        sys.exit("Error: there is not enough memory. Take fewer stations or variables at a time.")
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}" if error.filename else f"Error: {error}")
