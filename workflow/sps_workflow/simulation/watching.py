"""What a user's function does beside giving its result: warnings, and draws from global state."""

import random
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, Self

import numpy as np

_messages: ContextVar[list[str] | None] = ContextVar("messages", default=None)


class GlobalState(NamedTuple):
    numpy: object
    python: object  #: which Dask's own threads may move too

    @classmethod
    def now(cls) -> Self:
        _, key, *rest = np.random.get_state()  # noqa: NPY002
        return cls((np.asarray(key).tobytes(), rest), random.getstate())


def unrepeatable(who: str, source: str = "`rng` that it is given") -> str:
    return (
        f"{who} draws from global or unseeded state, so its runs could not be repeated; draw "
        f"from the {source}, and from nothing else"
    )


class _Hook:
    """Python has one set of filters for all threads, so all that listen share one change."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", append=True)  # the user's own filters go first
                self._usual, warnings.showwarning = warnings.showwarning, self._show
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()

    def _show(self, message: Any, category: type[Warning], *place: Any, **keys: Any) -> None:
        if (messages := _messages.get()) is None:
            self._usual(message, category, *place, **keys)
        elif (text := " ".join(f"{category.__name__}: {message}".split())[:500]) not in messages:
            messages.append(text)


_HOOK = _Hook()


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings, each once, in place of showing them."""
    messages: list[str] = []
    token = _messages.set(messages)
    try:
        with _HOOK:
            yield messages
    finally:
        _messages.reset(token)
