"""Awkward campaigns, each a function of its number."""

from typing import Any

import numpy as np
from numpy.random import Generator

ORDERS = [(na, nb) for na in range(4) for nb in range(4) if na + nb]


def awkward(number: int, orders: list[tuple[int, int]]) -> dict[str, Any]:
    rng = np.random.default_rng([2402, number])
    na, nb = orders[rng.integers(len(orders))]
    moduli = np.where(rng.random(na) < 0.5, rng.random(na), 1 - 10 ** rng.uniform(-3, -1, na))
    poles = (moduli * rng.choice([-1, 1, 1], na)).astype(complex)
    if na >= 2 and rng.random() < 0.4:
        poles[:2] = moduli[0] * np.exp(rng.uniform(0, np.pi) * np.array([1j, -1j]))
    zeros = rng.uniform(-1.2, 1.2, max(nb - 1, 0))
    if na and nb > 1 and rng.random() < 0.4:  # a zero that nearly cancels a pole
        zeros[0] = poles[-1].real + 10 ** rng.uniform(-6, -2)

    output, unit = (10 ** rng.uniform(-8, 8) if rng.random() < 0.5 else 1.0 for _ in range(2))
    # Mostly a weak or a fair input; now and then one that leaves the noise at rounding level.
    gain = 10 ** (rng.uniform(-3, 2) if rng.random() < 0.9 else rng.uniform(4, 16))
    b = gain * output / unit * np.atleast_1d(np.poly(zeros))[:nb]
    system = {"a": np.atleast_1d(np.poly(poles)).real[1:].tolist(), "b": b.tolist()}
    if nb:
        system["nk"] = int(rng.choice([0, 1, 1, 3]))
    if rng.random() < 0.3:
        system["initial_output"] = (output * rng.normal(0, 10, na)).tolist()
    region: dict[str, Any] = {"replicates": 2 if na + nb <= 3 else 1}
    if na:
        region["max_pole"] = [0.999, 0.999, 0.95, "inf"][number % 4]
    values = {
        "seed": number,
        "n": int(rng.choice([na + nb + 2, 12, 25, 60, 150, 400])),
        "m": int(rng.choice([20, 20, 40, 100])),
        "replicates": 6,
        "system": system,
        "noise": {"noise": _noise(rng, output)},
        "region": region,
    }
    return values | ({"input": _input(rng, unit)} if nb else {})


def _noise(rng: Generator, scale: float) -> dict[str, Any]:
    kinds: list[dict[str, Any]] = [
        {"kind": "gaussian", "variance": scale**2},
        {"kind": "laplace", "variance": scale**2},
        {"kind": "rademacher", "variance": scale**2},
        {"kind": "cauchy", "scale": scale},
        {"kind": "student_t", "df": 2.5, "scale": scale},
        {"kind": "sparse", "base_variance": scale**2, "density": 0.3},
        {"kind": "outliers", "base_variance": scale**2, "fraction": 0.05, "gain": 100.0},
        {"kind": "burst", "base_variance": scale**2, "fraction": 0.1, "gain": 10.0},
    ]
    return kinds[rng.integers(len(kinds))]


def _input(rng: Generator, scale: float) -> dict[str, Any]:
    kinds: list[dict[str, Any]] = [
        {"kind": "white", "variance": scale**2},
        {"kind": "ar1", "pole": 0.75, "innovation_variance": scale**2},
        {"kind": "ar1", "pole": 0.999, "innovation_variance": scale**2},
        {"kind": "prbs", "amplitude": scale, "hold": int(rng.choice([1, 20]))},
        {"kind": "sines", "frequencies": [10 ** rng.uniform(-3, -0.4)], "amplitude": scale},
        {"kind": "step", "amplitude": scale},
    ]
    return kinds[rng.integers(len(kinds))]
