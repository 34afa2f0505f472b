"""The command line. Each command imports what it needs, so that help and bad input answer at once."""

import atexit
import gc
import io
import signal
import sys
import warnings
from typing import Annotated

import typer

from ..base import interrupts
from ..base.terminal import say
from ..errors import InputError, SweepError, check_platform
from .analyses import calibrate, emulate
from .checks import check
from .comparisons import metrics, report
from .forecasts import forecast
from .matches import export, replay
from .stores import drop, merge, pack, status, verify
from .sweeps import init, list_, plan, run

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    init,
    list_,
    check,
    plan,
    run,
    status,
    metrics,
    report,
    export,
    replay,
    forecast,
    calibrate,
    emulate,
    verify,
    pack,
    merge,
    drop,
):
    app.command(command.__name__.rstrip("_"))(command)


def _show_version(asked: bool) -> None:
    if asked:
        from ..version import build

        print(f"trajsweep {build()}")
        raise typer.Exit


@app.callback()
def _sweep(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the simulations that match your data, and the search method that finds them soonest."""
    check_platform()


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {message}")


def main() -> None:
    # Libraries make many lasting objects as they load. Searching those for cycles, as they come and again at the
    # exit, only slows a small job down.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must not crash a command in an ASCII locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with interrupts.handled_by(signal.default_int_handler), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(prog_name="sweep")
    except SweepError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except SystemExit as stop:
        if stop.code == 130:  # Typer's answer to KeyboardInterrupt.
            how = " without --redo" if any(word.partition("=")[0] == "--redo" for word in sys.argv) else ""
            say(f"Interrupted. What is stored is kept, and the same command{how} goes on from there.")
        raise
