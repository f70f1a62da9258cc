"""The `pdgrid` command.

Each module under `commands/` holds one command: a function of the module's name. A command imports
what it needs when it runs, so that `--help` starts quickly.
"""

import atexit
import gc
import io
import os
import pkgutil
import sys
from functools import cache
from importlib import import_module
from typing import Annotated

import typer

from pdgrid import __version__
from pdgrid.cli import commands
from pdgrid.cli.groups import with_groups
from pdgrid.cli.terminal import say
from pdgrid.errors import Cancelled, InputError
from pdgrid.numerics.notices import on_compiling

_OBJECTS_PER_COLLECTION = 50_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _module in pkgutil.walk_packages(commands.__path__, f"{commands.__name__}."):
    if not _module.ispkg:
        _command = getattr(import_module(_module.name), _module.name.rpartition(".")[2])
        app.command()(with_groups(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pdgrid {__version__}")
        raise typer.Exit


@app.callback()
def _pdgrid(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Calibrate probabilities of default for rating grades with few or no defaults.

    Start with `pdgrid example DIR`. Exit status: 0 done, 1 some cells failed, 2 bad input or
    a fault, 3 the job was stopped.
    """


@cache
def _say_compiling() -> None:
    say("Compiling the numerical code. This happens once after an installation or an upgrade.")


def main() -> None:
    # The libraries load many lasting objects, and searching those for garbage is slow.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    on_compiling.add(_say_compiling)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale lacks must not crash
        # Windows would write a redirected table in a code page, which lacks most names.
        encoding = "utf-8" if sys.platform == "win32" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        app(prog_name="pdgrid")
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough; keep the final flush from complaining too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError, Cancelled) as error:
        say(f"error: {'out of memory. ' if isinstance(error, MemoryError) else ''}{error}")
        sys.exit(3 if isinstance(error, Cancelled) else 2)
