"""Try the user's functions before any run rests on them."""

import inspect
import logging
import pickle
import random

import numpy as np

from sps_core.toolkit import FloatArray
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.functions import packed
from sps_workflow.campaign.methods import PythonMethod
from sps_workflow.campaign.noise import Noise
from sps_workflow.campaign.sources import FromFunction
from sps_workflow.errors import InputError
from sps_workflow.simulation.paths import Paths
from sps_workflow.simulation.streams import Stream

log = logging.getLogger(__name__)

_TRIALS = 16
_METHOD_TRIALS = 6
_LONGEST_TRIAL = 4096


def check_functions(campaign: Campaign) -> None:
    packed(campaign.given_functions)
    distinct = {(type(t), t.function): (key, t) for key, t in campaign.functions().items()}
    sizes = sorted({min(n, _LONGEST_TRIAL) for n in campaign.n})
    for key, table in distinct.values():
        try:
            table.load()
            if isinstance(table, FromFunction):
                _check(table, sizes)
            elif isinstance(table, PythonMethod):
                _check_method(table, campaign, sizes[0])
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


def _check_method(method: PythonMethod, campaign: Campaign, n: int) -> None:
    """One that fails is not refused: its runs record why."""
    name, stream, before = f'function = "{method.function}"', Stream("trial"), _global_state()
    try:
        inspect.signature(method.load()).bind("data", "theta", "m", "rng", **method.arguments)
    except TypeError as error:
        call = "function(data, theta, m, rng, **arguments)"
        raise InputError(f"{name} cannot be called as {call}: {error}") from None
    except ValueError:  # some callables have no signature
        pass
    point = next(p for p in campaign.points() if method in campaign.at(p).functions().values())
    paths = Paths(campaign, Scenario(next(iter(campaign.noise)), n, m := min(campaign.m), point))
    theta, depends = paths.campaign.tested_points(n, paths.scenario.noise), False

    def p_values(replicate: int, points: FloatArray) -> FloatArray:
        return method.p_values(paths.whole_records([replicate])[0], points, m, stream.at(replicate))

    for replicate in range(_METHOD_TRIALS):
        try:
            first, second = (p_values(replicate, theta) for _ in range(2))
            reverse = p_values(replicate, theta[::-1])[::-1] if len(theta) > 1 else first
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
