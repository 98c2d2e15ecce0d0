"""How often `sps region` warns of a wrong model or a faulty record, and of a right one.

python benchmarks/diagnostics.py [RECORDS]
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter
from scipy.signal import lfilter

from sps_core import ArxData
from sps_core.arrays import BoolArray, FloatArray
from sps_workflow.campaign.noise import AnyNoise
from sps_workflow.measured.fitting.diagnostics import findings
from sps_workflow.measured.records import held_warnings, read_columns

N = 240
#: Every symmetric kind of the campaign file, as in results/coverage.toml.
NOISES: dict[str, dict[str, float]] = {
    "gaussian": {"variance": 0.1},
    "laplace": {"variance": 0.1},
    "uniform": {"variance": 0.1},
    "rademacher": {"variance": 0.1},
    "sparse": {"base_variance": 1.0, "density": 0.1},
    "outliers": {"base_variance": 0.1, "fraction": 0.05, "gain": 10.0},
    "student_t": {"df": 3, "scale": 0.2},
    "cauchy": {"scale": 0.3},
    "periodic": {"base_variance": 0.1, "period": 10, "gain": 3.0},
    "burst": {"base_variance": 0.1, "fraction": 0.1, "gain": 10.0},
    "garch": {"variance": 0.1, "alpha": 0.2, "beta": 0.75},
}
#: The system's a and b, the pole of its input, and whether the model has an intercept.
RIGHT_MODELS = [
    ([-0.7], [1.0], 0.0, False),
    ([-0.7], [1.0], 0.75, True),
    ([-1.5, 0.7], [1.0, 0.5], 0.75, False),
    ([-0.99], [1.0], 0.0, False),
]


def right(seed: int, noise: str, model: int) -> list[str]:
    a, b, pole, intercept = RIGHT_MODELS[model]
    rng, length = np.random.default_rng([seed, model]), N + len(a)
    u = lfilter([1], [1, -pole], rng.normal(size=length))
    errors = (
        TypeAdapter(AnyNoise).validate_python({"kind": noise, **NOISES[noise]}).draw(rng, length)
    )
    y = lfilter([1], [1, *a], lfilter([0, *b], [1], u) + errors)
    return findings(ArxData(y + 30 * intercept, u, len(a), len(b), 1, intercept)).warnings


def record(seed: int, length: int = N + 1, delay: int = 1, gain: float = 0.0) -> FloatArray:
    """(length, 2): y and u, for a1 = -0.7 and b1 = 1, with u = r - gain · y and r white."""
    r, noise = np.random.default_rng(seed).normal(size=(2, length))
    forcing = lfilter([0] * delay + [1], [1], r) + 0.3 * noise
    y = lfilter([1], np.polynomial.polynomial.polyadd([1, -0.7], [0] * delay + [gain]), forcing)
    return np.column_stack([y, r - gain * y])


def fitted(values: FloatArray, nk: int = 1) -> list[str]:
    return findings(ArxData(values[:, 0], values[:, 1], nk=nk)).warnings


def dated(values: FloatArray, rows: slice | BoolArray) -> list[str]:
    """What the reader says of these rows of a file with a date for each sample."""
    dates = np.datetime64("2024-01-01") + np.arange(len(values))
    lines = np.array([f"{day},{u:.4f},{y:.4f}" for day, (y, u) in zip(dates, values, strict=True)])
    with tempfile.TemporaryDirectory() as folder, held_warnings() as found:
        (file := Path(folder, "record.csv")).write_text("\n".join(["date,u,y", *lines[rows]]))
        read_columns(file, ["y", "u"])
    return found


#: Each fault, with words that its warning must have.
FAULTS: dict[str, tuple[Callable[[int], list[str]], str]] = {
    "a delay of 3, fitted with 1": (lambda s: fitted(record(s, delay=3)), "--nk 3"),
    "a delay of 1, fitted with 3": (lambda s: fitted(record(s), nk=3), "--nk 1"),
    "offsets of 300 and 50": (lambda s: fitted(record(s) + np.array([300, 50])), "--intercept"),
    "feedback with the gain 1.4": (lambda s: fitted(record(s, gain=1.4)), "feedback"),
    "the newest row first": (lambda s: dated(record(s), slice(None, None, -1)), "backwards"),
    "the same without dates": (lambda s: fitted(record(s)[::-1]), "backwards"),
    "every fifth sample lost": (lambda s: dated(record(s, 300), np.arange(300) % 5 < 4), "missing"),
}


def reported(fault: str, records: int) -> int:
    find, words = FAULTS[fault]
    return sum(any(words in warning for warning in find(seed)) for seed in range(records))


def false_alarms(noise: str, model: int, records: int) -> int:
    return sum(bool(right(seed, noise, model)) for seed in range(records))


def main(records: int = 2000) -> None:
    for fault in FAULTS:
        print(f"{fault}: reported in {reported(fault, records) / records:.1%}", flush=True)
    for noise in NOISES:
        shares = [false_alarms(noise, k, records) / records for k in range(len(RIGHT_MODELS))]
        print(f"right models, {noise}: warned of in", *(f"{s:.2%}" for s in shares), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
