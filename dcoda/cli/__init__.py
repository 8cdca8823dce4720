"""The command line. Commands import what they need when they run, so that help appears at once."""

import os
import signal
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter

from dcoda import compiling
from dcoda.cli import check, demo, init, output, start, status
from dcoda.cli.console import say
from dcoda.engine import forking
from dcoda.engine.memory import collect_seldom
from dcoda.errors import ClusterError, DcodaError, StoreBusy, StoreError
from dcoda.version import __version__

EXIT_CODES = {StoreBusy: 4, StoreError: 3, ClusterError: 5, DcodaError: 2}

app = App(
    name="dcoda",
    help="Find repeating earthquakes, and measure from their coda how seismic velocity changes.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,  # `main` says what became of the work
)
_COMMANDS: tuple[Callable, ...] = (
    demo.demo,
    init.init,
    check.check,
    start.run,
    status.status,
    output.export,
    output.report,
    output.pair,
    start.clean,
)
for _position, _command in enumerate(_COMMANDS):
    app.command(_command, sort_key=_position)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. What goes wrong on purpose is one line, not a traceback."""
    if arguments is None:  # the process is the command's own
        collect_seldom()
        forking.allow()
        # A batch system ends a job with SIGTERM, which should free the store too.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with compiling.announced_by(_explain_the_wait):
            return app(arguments, exit_on_error=False, print_error=False) or 0
    except CycloptsError as error:
        say(f"dcoda: {' '.join(str(error).split())} See dcoda --help.")
        return 2
    except DcodaError as error:
        say(f"dcoda: {' '.join(str(error).splitlines())}")
        return next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind))
    except KeyboardInterrupt:
        say("dcoda: interrupted. Finished work is kept: run again to go on")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _explain_the_wait() -> None:
    if sys.stderr.isatty():
        say(compiling.NOTICE)
