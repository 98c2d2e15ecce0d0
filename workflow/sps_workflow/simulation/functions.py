"""Try the user's functions before any run rests on them."""

import inspect
import logging
import pickle
import random
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from sps_core.toolkit import FloatArray
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.definition import Caller
from sps_workflow.campaign.functions import packed
from sps_workflow.campaign.methods import PythonMethod
from sps_workflow.campaign.noise import Noise
from sps_workflow.campaign.sources import FromFunction
from sps_workflow.campaign.statistics import Statistic
from sps_workflow.errors import InputError
from sps_workflow.simulation.paths import Paths
from sps_workflow.simulation.streams import Stream

log = logging.getLogger(__name__)

_TRIALS = 16
_METHOD_TRIALS = 6
_LONGEST_TRIAL = 4096


def check_functions(campaign: Campaign, stored: Collection[tuple[str, str]] = ()) -> None:
    """The methods and statistics that are `stored`, by dimension and label, may be out of reach."""
    packed(campaign.given_functions)
    sizes = sorted({min(n, _LONGEST_TRIAL) for n in campaign.n})
    signals = campaign.signals().items()
    distinct = {(type(t), t.function): (k, t) for k, t in signals if isinstance(t, FromFunction)}
    for key, signal in distinct.values():
        with _named(campaign, key):
            signal.load()
            _check(signal, sizes)
    needed = (
        c for c in campaign.callers() if (c.dimension, c.label) not in stored or c.table.loads()
    )
    for caller in {(c.dimension, c.table.function): c for c in needed}.values():
        with _named(campaign, caller.key):
            _check_caller(caller, campaign, sizes[0])


def require_functions(
    campaign: Campaign, needed: Collection[tuple[str | None, str | None]]
) -> None:
    """Those that have runs to compute cannot be out of reach after all."""
    for caller in campaign.callers():
        if (caller.dimension, caller.label) in needed:
            with _named(campaign, f"there are new or failed runs to compute, and {caller.key}"):
                caller.table.load()


@contextmanager
def _named(campaign: Campaign, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{campaign.source}: {key}.{error}") from None


def _check(signal: FromFunction, sizes: list[int]) -> None:
    name, stream, before = f'function = "{signal.function}"', Stream("trial"), _global_state()
    draws: dict[tuple[int, int], FloatArray] = {}
    for n in {sizes[0], sizes[-1]}:
        for replicate in range(_TRIALS):
            try:
                first, second = (signal.draw(stream.at(replicate), n) for _ in range(2))
            except Exception as error:  # a function that fails now and then makes failed runs
                failure = f"{type(error).__name__}: {error}"
                continue
            if not np.array_equal(first, second) or _global_state() != before:
                raise _unrepeatable(name)
            draws[n, replicate] = first
    if not draws:
        raise InputError(f"{name} fails ({failure}); it must return n finite numbers for (rng, n)")
    longest = max(n for n, _ in draws)
    records = [values.tobytes() for (n, _), values in draws.items() if n == longest]
    if isinstance(signal, Noise) and len(records) > _TRIALS // 2 and len(set(records)) == 1:
        raise InputError(f"{name} gives every replicate the same noise; draw it from `rng`")
    for (n, replicate), values in draws.items():
        if not np.array_equal(values, draws.get((longest, replicate), values)[:n]):
            log.warning(
                "%s does not continue its shorter draws at a larger n, so a replicate is not one "
                "sample path; coverage is unaffected",
                name,
            )
            break


def _check_caller(caller: Caller, campaign: Campaign, n: int) -> None:
    """One that fails is not refused: its runs record why."""
    table, function = caller.table, caller.table.load()
    name, stream, before = f'function = "{table.function}"', Stream("trial"), _global_state()
    try:
        inspect.signature(function).bind(*table.call, **table.arguments)
    except TypeError as error:
        call = f"function({', '.join(table.call)}, **arguments)"
        raise InputError(f"{name} cannot be called as {call}: {error}") from None
    except ValueError:  # some callables have no signature
        pass
    m = min(campaign.m)
    paths = Paths(campaign, Scenario(next(iter(campaign.noise)), n, m, caller.point))
    theta, depends = paths.campaign.tested_points(n, paths.scenario.noise), False

    def results(replicate: int, points: FloatArray) -> FloatArray:
        if isinstance(table, PythonMethod):
            return table.p_values(
                paths.whole_records([replicate])[0], points, m, stream.at(replicate)
            )
        assert isinstance(table, Statistic)
        return np.array([table.value(paths.run(replicate, table))])

    for replicate in range(_METHOD_TRIALS):
        try:
            first, second = (results(replicate, theta) for _ in range(2))
            reverse = results(replicate, theta[::-1])[::-1] if len(first) > 1 else first
        except (Exception, SystemExit):
            continue
        if not np.array_equal(first, second, equal_nan=True):
            raise _unrepeatable(name)
        depends |= not np.allclose(first, reverse, equal_nan=True)
    if _global_state() != before:
        raise _unrepeatable(name)
    if depends:
        log.warning(
            "%s does not test every row of theta with the same draws, so its results depend on "
            "the offsets; draw from `rng` before the loop over theta",
            name,
        )


def _unrepeatable(name: str) -> InputError:
    return InputError(
        f"{name} draws from global or unseeded state, so its runs could not be repeated; draw "
        "from the `rng` that it is given, and from nothing else"
    )


def _global_state() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
