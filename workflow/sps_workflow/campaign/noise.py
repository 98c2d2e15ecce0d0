"""The kinds of noise, each with its keys, its draws and the assumptions that it meets."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator
from scipy.special import ndtri

from sps_core.toolkit import FloatArray, recursions
from sps_workflow.campaign.signal import Pole, Positive, Share, Signal
from sps_workflow.campaign.sources import FromDistribution, FromFile, FromFunction
from sps_workflow.settings import Section


class Assumptions(Section):
    """Which of the paper's assumptions a noise meets. What is not declared is not assumed."""

    symmetric: bool = False  #: no flip of signs changes the joint law
    independent: bool = False
    identical: bool = False
    moments: Annotated[int, Field(ge=0)] = 0  #: how many are finite; the theorems need 8 at most
    one_sequence: bool = True  #: the law of the first samples does not depend on n


IID = Assumptions(symmetric=True, independent=True, identical=True, moments=8)


class Noise(Signal):
    def meets(self) -> Assumptions:
        return IID

    def whitening(self) -> list[float]:
        """The filter, in rising powers of z⁻¹, that is known to make it white."""
        return [1.0]

    def true_variance(self) -> float:
        """The paper's σ²; NaN unless the noise is i.i.d. with a variance."""
        facts = self.meets()
        defined = facts.independent and facts.identical and facts.moments >= 2
        return self._variance() if defined else math.nan

    def _variance(self) -> float:
        return getattr(self, "variance", None) or math.nan


class Gaussian(Noise):
    kind: Literal["gaussian"]
    batched: ClassVar[bool] = True
    variance: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return rng.normal(0.0, math.sqrt(self.variance), n)


class Laplace(Noise):
    kind: Literal["laplace"]
    batched: ClassVar[bool] = True
    variance: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return rng.laplace(0.0, math.sqrt(self.variance / 2), n)


class Uniform(Noise):
    kind: Literal["uniform"]
    batched: ClassVar[bool] = True
    variance: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return math.sqrt(12 * self.variance) * (rng.random(n) - 0.5)


class Rademacher(Noise):
    """Two values, so that statistics tie."""

    kind: Literal["rademacher"]
    batched: ClassVar[bool] = True
    variance: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return np.copysign(math.sqrt(self.variance), rng.random(n) - 0.5)


class Sparse(Noise):
    """Mostly zero, so that many statistics tie."""

    kind: Literal["sparse"]
    base_variance: Positive
    density: Annotated[float, Field(gt=0, le=1)]

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return math.sqrt(self.base_variance) * _mixture(rng, n, self.density, 1.0, 0.0)

    def _variance(self) -> float:
        return self.density * self.base_variance


class Outliers(Noise):
    kind: Literal["outliers"]
    base_variance: Positive
    fraction: Share
    gain: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return math.sqrt(self.base_variance) * _mixture(rng, n, self.fraction, self.gain, 1.0)

    def _variance(self) -> float:
        return self.base_variance * (1 + self.fraction * (self.gain**2 - 1))

    def idle_keys(self, n: int) -> dict[str, str]:
        return _idle_gain(self.gain, "fraction", self.fraction > 0, n)


class StudentT(Noise):
    kind: Literal["student_t"]
    df: Positive
    scale: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return self.scale * rng.standard_t(self.df, n)

    def meets(self) -> Assumptions:
        return IID.model_copy(update={"moments": min(8, math.ceil(self.df) - 1)})

    def _variance(self) -> float:
        return self.scale**2 * self.df / (self.df - 2)


class Cauchy(Noise):
    """No variance, so only the coverage theorem applies."""

    kind: Literal["cauchy"]
    scale: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return self.scale * rng.standard_cauchy(n)

    def meets(self) -> Assumptions:
        return Assumptions(symmetric=True, independent=True, identical=True)


class Periodic(Noise):
    """Louder in the second half of each period."""

    kind: Literal["periodic"]
    batched: ClassVar[bool] = True
    base_variance: Positive
    period: Annotated[int, Field(ge=2, le=10**9)]
    gain: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        loud = 2 * (np.arange(n) % self.period) >= self.period
        return rng.normal(0.0, math.sqrt(self.base_variance), n) * np.where(loud, self.gain, 1.0)

    def idle_keys(self, n: int) -> dict[str, str]:
        return _idle_gain(self.gain, "period", 2 * (n - 1) >= self.period, n)

    def meets(self) -> Assumptions:
        return Assumptions(symmetric=True, independent=True, moments=8)


class Burst(Noise):
    """Louder at the end of the record, wherever that is."""

    kind: Literal["burst"]
    batched: ClassVar[bool] = True
    base_variance: Positive
    fraction: Share
    gain: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        noise = rng.normal(0.0, math.sqrt(self.base_variance), n)
        noise[..., n - math.floor(self.fraction * n + 0.5) :] *= self.gain
        return noise

    def idle_keys(self, n: int) -> dict[str, str]:
        return _idle_gain(self.gain, "fraction", self.fraction * n >= 0.5, n)

    def meets(self) -> Assumptions:
        return Assumptions(symmetric=True, independent=True, moments=8, one_sequence=False)


class Garch(Noise):
    """Dependent magnitudes, yet jointly symmetric."""

    kind: Literal["garch"]
    variance: Positive
    alpha: Share
    beta: Share

    @model_validator(mode="after")
    def _has_a_variance(self) -> Self:
        if self.alpha + self.beta >= 1:
            raise ValueError(
                f"alpha = {self.alpha} with beta = {self.beta} leaves no finite variance; "
                "make their sum less than 1"
            )
        return self

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return recursions.garch(rng.standard_normal(n), self.variance, self.alpha, self.beta)

    def idle_keys(self, n: int) -> dict[str, str]:
        return {"beta": "alpha is 0"} if self.beta and not self.alpha else {}

    def meets(self) -> Assumptions:
        return Assumptions(symmetric=True, moments=2)


class Exponential(Noise):
    """Centred but skewed: a negative control."""

    kind: Literal["exponential"]
    variance: Positive

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return math.sqrt(self.variance) * (rng.standard_exponential(n) - 1)

    def meets(self) -> Assumptions:
        return Assumptions(independent=True, identical=True, moments=8)


class Coloured(Noise):
    """Stationary Gaussian AR(1): a negative control."""

    kind: Literal["coloured"]
    variance: Positive
    pole: Pole

    def draw(self, rng: Generator, n: int) -> FloatArray:
        white = rng.normal(0.0, math.sqrt(self.variance), n + 1)
        return recursions.autoregression(
            white[1:], self.pole, math.sqrt(1 - self.pole**2), white[0]
        )

    def meets(self) -> Assumptions:
        return Assumptions(identical=True, moments=8) if self.pole else IID

    def whitening(self) -> list[float]:
        return [1.0, -self.pole] if self.pole else [1.0]


class Empirical(FromFile, Noise):
    """Values from a file, resampled with random signs."""

    kind: Literal["empirical"]

    def draw(self, rng: Generator, n: int) -> FloatArray:
        values = self.values()
        choice = (rng.random(n) * (2 * len(values))).astype(np.int64)
        return np.asarray(values[choice >> 1] * (1 - 2 * (choice & 1)))

    def _variance(self) -> float:
        return float(np.mean(self.values() ** 2)) or math.nan


class Declared(Noise):
    """A noise whose assumptions only its user knows."""

    assumptions: Assumptions = Assumptions()
    descriptive_keys: ClassVar[set[str]] = {"assumptions"}

    def meets(self) -> Assumptions:
        return self.assumptions

    def tail_index(self) -> float:
        """Moments of this order and above are known to be infinite. Draws cannot show that."""
        return math.inf


class Scipy(FromDistribution, Declared):
    kind: Literal["scipy"]

    def _variance(self) -> float:
        variance = float(self.frozen().var())
        return variance if 0 < variance < math.inf else math.nan

    def tail_index(self) -> float:
        """From the power with which the density falls, far out in each tail."""
        law = self.frozen()
        density = getattr(law, "logpdf" if hasattr(law.dist, "logpdf") else "logpmf")
        far = np.outer([-1, 1], [1e9, 1e12]) * max(np.ptp(law.ppf([0.05, 0.95])), 1e-100)
        with np.errstate(all="ignore"):
            powers = -np.diff(density(law.median() + far)) / math.log(1e3) - 1
        return float(np.min(powers[powers > 0], initial=math.inf))


class PythonNoise(FromFunction, Declared):
    kind: Literal["python"]
    variance: Positive | None = None

    def definition(self) -> dict[str, Any]:
        return {"kind": self.kind, "function": self.function}

    def idle_keys(self, n: int) -> dict[str, str]:
        unused = self.variance and math.isnan(self.true_variance())
        return {"variance": "the noise is not declared i.i.d. with two moments"} if unused else {}


def _idle_gain(gain: float, key: str, applied: bool, n: int) -> dict[str, str]:
    if not applied:
        return {"gain": f"with this {key} it reaches no sample up to n = {n}"}
    return {key: "gain is 1"} if gain == 1 else {}


def _mixture(rng: Generator, n: int, share: float, gain: float, otherwise: float) -> FloatArray:
    """Standard Gaussian values, times `gain` with probability `share`, from one call of `rng`."""
    pairs = rng.standard_normal((n, 2))
    return pairs[:, 0] * np.where(pairs[:, 1] < ndtri(share), gain, otherwise)


AnyNoise = Annotated[
    Gaussian
    | Laplace
    | Uniform
    | Rademacher
    | Sparse
    | Outliers
    | StudentT
    | Cauchy
    | Periodic
    | Burst
    | Garch
    | Exponential
    | Coloured
    | Empirical
    | Scipy
    | PythonNoise,
    Field(discriminator="kind"),
]
