"""Try the user's noise and input functions before any run rests on them."""

import logging
import pickle
import random

import numpy as np

from sps_core.arrays import FloatArray
from sps_workflow.campaign import Campaign
from sps_workflow.campaign.noise import Noise
from sps_workflow.campaign.sources import FromFunction
from sps_workflow.errors import InputError
from sps_workflow.simulation.streams import Stream

log = logging.getLogger(__name__)

_TRIALS = 16
_LONGEST_TRIAL = 4096


def check_functions(campaign: Campaign) -> None:
    distinct = {(type(s), s.function): (key, s) for key, s in campaign.functions().items()}
    for key, signal in distinct.values():
        try:
            signal.load()
            _check(signal, sorted({min(n, _LONGEST_TRIAL) for n in campaign.n}))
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
                raise InputError(
                    f"{name} draws from global or unseeded state, so its runs could not be "
                    "repeated; draw from the `rng` that it is given, and from nothing else"
                )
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


def _global_state() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
