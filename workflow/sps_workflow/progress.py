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

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.now = False

    def emit(self, record: logging.LogRecord) -> None:
        self.now = bool(getattr(record, "compiling", False))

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


class _Bar:
    """What `progress_bar` shows. A log gets its first line early, and then one now and then."""

    def __init__(self) -> None:
        from rich import progress as rich
        from rich.console import Console
        from rich.text import Text

        console, compiling = Console(stderr=True), _Compiling()

        class Doing(rich.ProgressColumn):
            def render(self, task: rich.Task) -> Text:
                return Text(task.description + compiling.remark())

        self._in_notebook, self.compiling, self._pace = console.is_jupyter, compiling, Pace()
        self.is_live = console.is_terminal and not console.is_jupyter  # Rich would need widgets
        self.bar = rich.Progress(
            rich.BarColumn(20), rich.TaskProgressColumn(), Doing(), console=console
        )
        self._task = self.bar.add_task(text := "preparing", total=1.0)
        self._text, self._runs, self._share = text, 0, 0.0
        self._opened = self._began = time.monotonic()

    def advance(self, runs: int, share: float, threads: int) -> None:
        now, self._runs, self._share = time.monotonic(), self._runs + runs, self._share + share
        text, is_last = "computing the first runs", self._share > 1 - 1e-9
        if self._runs:
            rate, noun = self._runs / (now - self._began), "run" if self._runs == 1 else "runs"
            text = f"{self._runs:,} {noun}, {format(rate, ',.0f' if rate >= 10 else '.2g')} runs/s"
            if (
                left := self._pace.seconds_left(now, self._share, threads)
            ) is not None and not is_last:
                text += f", {timedelta(seconds=round(left))} left"
        else:
            self._began = now
        self._text = text
        self.bar.update(self._task, completed=self._share, description=text)
        if is_last and not self.is_live:
            self._log(end="\n")

    def keep_logging(self, done: threading.Event) -> None:
        pause = _PATIENCE if self._in_notebook else 3 * _PATIENCE
        while not done.wait(pause) and self._share <= 1 - 1e-9:
            self._log(end="" if self._in_notebook else "\n")
            pause = 0.5 if self._in_notebook else min(2 * pause, _LOG_SECONDS)

    def _log(self, end: str) -> None:
        line = f"{self._share:.0%}: {self._text}"
        if not self._runs:
            line = f"{self._text}{self.compiling.remark()}, {time.monotonic() - self._opened:.0f} s"
        print(f"\r{line:76}" if self._in_notebook else line, end=end, file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal, and a line now and then in a log."""
    shown, done = _Bar(), threading.Event()
    if not shown.is_live:
        threading.Thread(target=shown.keep_logging, args=[done], daemon=True).start()
    try:
        with shown.bar if shown.is_live else nullcontext(), shown.compiling.watch():
            yield shown.advance
    finally:
        done.set()
