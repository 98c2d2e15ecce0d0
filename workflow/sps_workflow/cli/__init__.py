"""The `sps` command. Each command imports what it needs when it runs, so that help is instant."""

import _thread
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from importlib import metadata

from cyclopts import App, CycloptsError, MissingArgumentError, Parameter, UnusedCliTokensError

from sps_workflow.cli import bench, campaigns, cubes, querying, results
from sps_workflow.cli.arguments import with_delays_joined
from sps_workflow.cli.mending import remedy
from sps_workflow.errors import ExecutionError, IncompleteError, InputError
from sps_workflow.measured.command.region import region
from sps_workflow.output.terminal import SPELT_OUT, say

app = App(
    name="sps",
    help="Check the theorems of Sign-Perturbed Sums by Monte Carlo, or apply it to your data.",
    version=lambda: metadata.version("sps-workflow"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
_COMMANDS: tuple[Callable[..., int | None], ...] = (
    *(campaigns.demo, campaigns.init, campaigns.plan, campaigns.run, campaigns.submit),
    *(campaigns.search, cubes.status, querying.query, results.verify),
    *(results.report, results.describe, results.replay),
    *(results.compare, cubes.pack, region, bench.bench),
)
for _position, _command in enumerate(_COMMANDS):
    app.command(_command, sort_key=_position)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"warning: {record.getMessage()}")


logging.getLogger("sps_workflow").addHandler(_Messages(logging.WARNING))


def execute(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    try:
        status = int(
            app(with_delays_joined(arguments), exit_on_error=False, print_error=False) or 0
        )
        sys.stdout.flush()
        return status
    except CycloptsError as error:
        misshapen = isinstance(error, MissingArgumentError | UnusedCliTokensError)
        advice = remedy(arguments, _parses, misshapen=misshapen)
        return _fail(f"{str(error).rstrip('.')}{advice}" if advice else error, 2)
    except InputError as error:
        return _fail(error, 2)
    except IncompleteError as error:
        return _fail(error, 3)
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # as after SIGPIPE: a verdict that was cut short must not pass for success
    except (ExecutionError, OSError) as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        resumes = arguments and arguments[0] in ("run", "demo", "submit", "search")
        hint = "; what was stored is kept, and the same command resumes" if resumes else ""
        return _fail(f"interrupted{hint}", 130)


def _parses(arguments: list[str]) -> bool:
    try:
        app.parse_args(with_delays_joined(arguments), exit_on_error=False, print_error=False)
    except CycloptsError:
        return False
    return True


def _interrupt_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that arrives in a finaliser, or in one of LLVM's callbacks."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        timer = threading.Timer(0.01, _thread.interrupt_main)
        timer.daemon = True
        timer.start()
    else:
        sys.__unraisablehook__(lost)


def main() -> None:
    sys.unraisablehook = _interrupt_again
    app.suppress_keyboard_interrupt = False
    for name in ("SIGTERM", "SIGHUP"):  # end as on Ctrl-C, which cancels the cluster's jobs
        number = getattr(signal, name, None)  # Windows has no SIGHUP
        if number and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors=SPELT_OUT)  # type: ignore[union-attr]
    gc.set_threshold(100_000)  # imports make a million objects and next to no garbage
    status = execute(sys.argv[1:])
    gc.freeze()  # spares the interpreter a last search through them
    sys.exit(status)


def _fail(error: object, status: int) -> int:
    print(f"error: {error}", file=sys.stderr)
    return status
