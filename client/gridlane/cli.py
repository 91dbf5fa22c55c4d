"""The `gridlane` command: gathers the commands and turns errors into exit statuses."""

import atexit
import gc
import importlib
import signal
import sys
import traceback
from dataclasses import asdict
from typing import Annotated, Any, NoReturn

import typer

from gridlane import terminal
from gridlane_shared.errors import GridlaneError, InputError, Problem
from gridlane_shared.service.boot import tune_process

COMMAND_MODULES = (
    "demo",
    "solve",
    "example",
    "importing",
    "validate",
    "alone",
    "report",
    "sweep",
    "capacity",
    "trip",
    "serve",
    "owner",
)
EXIT_ERROR, EXIT_BAD_INPUT = 1, 2


def _print_version(wanted: bool) -> None:
    if wanted:
        from gridlane import __version__

        terminal.say(f"gridlane {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Coordinate a city's roads and its power feeder without sharing either operator's data.

    Exit status: 0 solved, 2 bad input, 3 not converged, 1 anything else.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for name in COMMAND_MODULES:
        importlib.import_module(f"gridlane.commands.{name}").register(app)
    return app


def main() -> None:
    tune_process()
    atexit.register(gc.freeze)  # spares the last collections, of memory that the system takes back anyway
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # unwind, as Ctrl-C does
    try:
        build_app()(prog_name="gridlane")
    except SystemExit as leaving:  # Typer explains a usage error itself, and exits while handling it
        explain = getattr(leaving.__context__, "format_message", None)
        if explain and leaving.code == EXIT_BAD_INPUT:
            problem = Problem("usage", "", explain().rstrip("."), "See --help")
            _print_failure(str(InputError([problem])), status="bad_input", problems=[asdict(problem)])
        raise
    except InputError as error:
        problems = [asdict(problem) for problem in error.problems]
        _fail(EXIT_BAD_INPUT, str(error), status="bad_input", problems=problems)
    except (GridlaneError, OSError) as error:
        _fail(EXIT_ERROR, str(error), status="failed")
    except Exception as error:
        traceback.print_exc()
        _fail(EXIT_ERROR, f"gridlane met a fault of its own: {error!r}", status="failed")


def _fail(exit_status: int, message: str, **details: Any) -> NoReturn:
    terminal.warn(message)
    _print_failure(message, **details)
    sys.exit(exit_status)


def _print_failure(message: str, **details: Any) -> None:
    if "--json" in sys.argv[1:]:
        terminal.print_json({**details, "error": message})
