"""Tell a person that work is going on: in place on a terminal, and now and then in a log."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

_LOG_SECONDS = 30.0
_PATIENCE = 1.5  # seconds before the first sign of life

#: Is told how many runs a task has just stored, what share of the expected time they are, and how
#: many threads are at work.
Progress = Callable[[int, float, int], None]


class _Compiling(logging.Handler):
    """Notes when `sps_core` last said that it compiles."""

    def __init__(self, started: Callable[[], None] = lambda: None) -> None:
        super().__init__(logging.INFO)
        self.now, self._started = False, started

    def emit(self, record: logging.LogRecord) -> None:
        self.now = bool(getattr(record, "compiling", False))
        if self.now:
            self._started()

    @contextmanager
    def watch(self) -> Iterator[None]:
        logger = logging.getLogger("sps_core")
        level = logger.level
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        try:
            yield
        finally:
            logger.removeHandler(self)
            logger.setLevel(level)

    def remark(self) -> str:
        return " (compiling kernels, which are kept for next time)" if self.now else ""


@contextmanager
def activity(text: str, *, logged: bool = False) -> Iterator[Callable[[str], None]]:
    """Shows `text`, or what the result is called with. Off a terminal, only if `logged`."""
    stream, began, done, compiling = sys.stderr, time.monotonic(), threading.Event(), _Compiling()
    in_place = stream.isatty()

    def status(new: str) -> None:
        nonlocal text
        text = new

    def show() -> None:
        pause, said, since = _PATIENCE, "", 0.0
        while not done.wait(pause):
            pause, seconds = 0.25, time.monotonic() - began
            line = f"{text}{compiling.remark()}"
            if in_place:  # the cursor stays at the start, so that a message overwrites this
                print(f"\x1b[K{line[:68]}, {seconds:.0f} s", end="\r", file=stream, flush=True)
            elif not said or seconds - since > (5.0 if line != said else _LOG_SECONDS):
                said, since = line, seconds
                print(f"{line}, {seconds:.0f} s", file=stream, flush=True)
        if in_place and pause != _PATIENCE:
            print("\x1b[K", end="", file=stream, flush=True)

    if not (in_place or logged):
        yield status
        return
    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        with compiling.watch():
            yield status
    finally:
        done.set()
        thread.join()


class Pace:
    """The time that is left, from the tasks that have ended.

    A thread's first task also pays for starting and for loading the kernels, so the clock starts
    after those. Tasks tend to end together, so it then waits for two more rounds of them.
    """

    def __init__(self) -> None:
        self._tasks, self._start = 0, (0.0, 0.0)

    def seconds_left(self, now: float, share: float, threads: int) -> float | None:
        """To be called as each task ends, with the share of all work that is done by then."""
        self._tasks += 1
        if self._tasks <= max(1, threads):
            self._start = now, share
        then, earlier = self._start
        if self._tasks < 3 * threads + 2 or share <= earlier:
            return None
        return (now - then) * max(0.0, 1 - share) / (share - earlier)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal, and a line now and then in a log."""
    from rich import progress as rich
    from rich.console import Console
    from rich.text import Text

    console, pace = Console(stderr=True), Pace()
    live = console.is_terminal and not console.is_jupyter  # there, Rich would need widgets
    began = logged = time.monotonic()
    runs, share = 0, 0.0

    def log_compiling() -> None:
        nonlocal logged
        if not live and time.monotonic() - logged > (_LOG_SECONDS if logged > began else _PATIENCE):
            logged = time.monotonic()
            print(f"preparing{compiling.remark()}", file=sys.stderr, flush=True)

    compiling = _Compiling(log_compiling)

    class Doing(rich.ProgressColumn):
        def render(self, task: rich.Task) -> Text:
            return Text(task.description + compiling.remark())

    def advance(more_runs: int, more_share: float, threads: int) -> None:
        nonlocal runs, share, began, logged
        now, runs, share = time.monotonic(), runs + more_runs, share + more_share
        if not runs:
            began = now
            return bar.update(task, description="starting")
        text, last = f"{runs:,} runs, {runs / (now - began):,.0f} runs/s", share > 1 - 1e-9
        if (left := pace.seconds_left(now, share, threads)) is not None and not last:
            text += f", {timedelta(seconds=round(left))} left"
        if not live and (last or now - logged > (0.5 if console.is_jupyter else _LOG_SECONDS)):
            start, end = ("\r", "\n" * last) if console.is_jupyter else ("", "\n")
            logged, line = now, f"{share:.0%}: {text}".ljust(60 * console.is_jupyter)
            print(start + line, end=end, file=sys.stderr, flush=True)
        return bar.update(task, completed=share, description=text)

    bar = rich.Progress(rich.BarColumn(20), rich.TaskProgressColumn(), Doing(), console=console)
    task = bar.add_task("preparing", total=1.0)
    with bar if live else nullcontext(), compiling.watch():
        yield advance
