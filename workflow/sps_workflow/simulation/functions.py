"""Try the user's functions before any run rests on them.

A few calls on short records refuse the plainest faults early. They prove nothing, so the runs
themselves are watched too, and a slow function is not tried at all.
"""

import itertools
import logging
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.methods.method import check_model
from sps_workflow.campaign import Campaign, Design, Scenario, design_of
from sps_workflow.campaign.code import Digest, digest_of
from sps_workflow.campaign.methods import PythonMethod
from sps_workflow.campaign.noise import Noise
from sps_workflow.campaign.sources import FromFunction
from sps_workflow.campaign.statistics import Statistic
from sps_workflow.campaign.swept import Caller
from sps_workflow.errors import InputError
from sps_workflow.functions import packed
from sps_workflow.simulation.paths import Paths
from sps_workflow.simulation.streams import Stream
from sps_workflow.simulation.watching import GlobalState, unrepeatable
from sps_workflow.systems.tables import SystemTable

log = logging.getLogger(__name__)

_TRIALS = 16
_METHOD_TRIALS = 6
_SYSTEM_TRIALS = 64
_LONGEST_TRIAL = 4096
_SECONDS = 2.0  # for the trials of one signal


def load_functions(campaign: Campaign, stored: Collection[tuple[str, str]]) -> dict[str, Digest]:
    """The digest of each by its name. It is taken before a call can change what a function holds.

    The methods and statistics that are `stored`, by dimension and label, may be out of reach.
    """
    packed(campaign.given_functions)
    for key, table in campaign.functions().items():
        if isinstance(table, FromFunction | SystemTable):
            with _named(campaign, key):
                table.load()
    for caller in campaign.callers():
        if (caller.dimension, caller.label) not in stored or caller.table.loads():
            with _named(campaign, caller.key):
                caller.table.check_signature()
    return digests(campaign)


def digests(campaign: Campaign) -> dict[str, Digest]:
    """Of the functions that are within reach."""
    tables = {table.function: table for table in campaign.functions().values()}
    return {name: digest_of(table.load()) for name, table in tables.items() if table.loads()}


def try_signals(campaign: Campaign) -> None:
    sizes = sorted({min(n, _LONGEST_TRIAL) for n in campaign.n})
    signals = campaign.signals().items()
    distinct = {(type(t), t.function): (k, t) for k, t in signals if isinstance(t, FromFunction)}
    for key, signal in distinct.values():
        with _named(campaign, key):
            _check(signal, sizes)


def try_systems(campaign: Campaign) -> None:
    """Those that are functions, in each form that sweeps give them."""
    for point in campaign.points(("system",)):
        if (design := design_of(campaign, point)).system.function:
            _check_system(design)


def try_caller(campaign: Campaign, caller: Caller) -> None:
    """One that fails is not refused: its runs record why."""
    with _named(campaign, caller.key):
        _check_caller(caller, campaign, min(*campaign.n, _LONGEST_TRIAL))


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
    name, stream, before = f'function = "{signal.function}"', Stream("trial"), GlobalState.now()
    draws: dict[tuple[int, int], FloatArray] = {}
    deadline = time.monotonic() + _SECONDS
    for replicate in range(_TRIALS):
        for n in {sizes[0], sizes[-1]} if not draws or time.monotonic() < deadline else ():
            try:
                first, second = (signal.draw(stream.at(replicate), n) for _ in range(2))
            except Exception as error:  # a function that fails now and then makes failed runs
                failure = f"{type(error).__name__}: {error}"
                continue
            if not np.array_equal(first, second) or GlobalState.now() != before:
                raise InputError(unrepeatable(name))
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


def _check_system(design: Design) -> None:
    name, before = f"{design.source}: system.function", GlobalState.now()
    for replicate, noise in itertools.product(range(_SYSTEM_TRIALS), design.noise):
        paths = Paths(design, Scenario(noise, min(design.n), min(design.m)))
        try:
            data = paths.data(replicate)
            first, second = (own.errors(paths.theta) for own in (data, paths.data(replicate)))
            break
        except (Exception, SystemExit) as error:
            failure = f"{type(error).__name__}: {error}"
    else:
        raise InputError(f"{name} fails in every run that was tried ({failure})")
    if not np.array_equal(first, second, equal_nan=True) or GlobalState.now() != before:
        raise InputError(unrepeatable(name, "`u` and the `noise` that it is given"))
    if _ignores_its_noise(paths, replicate, first):
        raise InputError(
            f"{name} gives every replicate the same errors at θ*; make them of the `noise` that "
            "it is given"
        )
    for label, table in design.methods.items():
        try:
            if not isinstance(table, PythonMethod):
                check_model(table.build(), data)
        except (TypeError, ValueError) as error:
            raise InputError(f"{design.source}: method.{label} cannot be used: {error}") from None


def _ignores_its_noise(paths: Paths, replicate: int, errors: FloatArray) -> bool:
    """Whether the next runs have this one's errors too. A noise that is mostly zero may do that."""
    for other in range(replicate + 1, replicate + _TRIALS):
        try:
            own = paths.data(other).errors(paths.theta)
        except (Exception, SystemExit):
            return False
        if own.shape != errors.shape or np.abs(own - errors).max() > 1e-6 * np.abs(errors).max():
            return False
    return bool(np.abs(errors).min() > 0 and errors.size > 1)


def _check_caller(caller: Caller, campaign: Campaign, n: int) -> None:
    table, m = caller.table, min(campaign.m)
    name, before = f'function = "{table.function}"', GlobalState.now()
    paths = Paths.of(campaign, Scenario(next(iter(campaign.noise)), n, m, caller.point))
    theta, depends = paths.theta + paths.design.steps(n), False

    def results(replicate: int, points: FloatArray) -> FloatArray:
        if isinstance(table, PythonMethod):
            batch, draws = paths.trial([replicate], caller.label)
            return table.build().p_values(batch.record(0), points, draws.of(0))
        assert isinstance(table, Statistic)
        return np.array([table.value(paths.run(replicate, table))])

    for replicate in range(_METHOD_TRIALS):
        try:
            first, second = (results(replicate, theta) for _ in range(2))
            reverse = results(replicate, theta[::-1])[::-1] if len(first) > 1 else first
        except (Exception, SystemExit):
            continue
        if not np.array_equal(first, second, equal_nan=True):
            raise InputError(unrepeatable(name))
        depends |= not np.allclose(first, reverse, equal_nan=True)
    if GlobalState.now() != before:
        raise InputError(unrepeatable(name))
    if depends:
        log.warning(
            "%s does not test every row of theta with the same draws, so its results depend on "
            "the offsets; draw from `rng` before the loop over theta",
            name,
        )
