"""The kinds of noise, each with its keys, its draws and the assumptions that it meets."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator
from scipy.special import ndtri

from sps_core.arrays import FloatArray
from sps_core.models.linear import recursions
from sps_workflow.campaign.signal import Pole, Positive, Share, Signal
from sps_workflow.campaign.sources import FromDistribution, FromFile, FromFunction
from sps_workflow.settings import Section

Variance = Annotated[Positive, Field(description="The variance of the noise itself.")]
BaseVariance = Annotated[
    Positive, Field(description="The variance of the Gaussian values that the noise is made from.")
]


class Assumptions(Section):
    """Which of the paper's assumptions a noise meets. What is not declared is not assumed."""

    symmetric: bool = Field(
        default=False, description="Whether no flip of signs changes the joint law."
    )
    independent: bool = Field(default=False, description="Whether the samples are independent.")
    identical: bool = Field(default=False, description="Whether all samples have the same law.")
    moments: Annotated[int, Field(ge=0)] = Field(
        default=0, description="The number of moments that are finite. The theorems need 8 at most."
    )
    one_sequence: bool = Field(
        default=True, description="Whether the law of the first samples is the same for every n."
    )


IID = Assumptions(symmetric=True, independent=True, identical=True, moments=8)


class Noise(Signal):
    """The noise that drives the system, with the assumptions that it meets."""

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
    """Independent Gaussian noise with zero mean."""

    kind: Literal["gaussian"]
    batched: ClassVar[bool] = True
    variance: Variance

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return rng.normal(0.0, math.sqrt(self.variance), n)


class Laplace(Noise):
    """Independent Laplace noise with zero mean."""

    kind: Literal["laplace"]
    batched: ClassVar[bool] = True
    variance: Variance

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return rng.laplace(0.0, math.sqrt(self.variance / 2), n)


class Uniform(Noise):
    """Independent uniform noise with zero mean."""

    kind: Literal["uniform"]
    batched: ClassVar[bool] = True
    variance: Variance

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return math.sqrt(12 * self.variance) * (rng.random(n) - 0.5)


class Rademacher(Noise):
    """Independent noise with two values of opposite sign, so that statistics tie."""

    kind: Literal["rademacher"]
    batched: ClassVar[bool] = True
    variance: Variance

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return np.copysign(math.sqrt(self.variance), rng.random(n) - 0.5)


class Sparse(Noise):
    """Independent noise that is Gaussian or else zero, so that many statistics tie."""

    kind: Literal["sparse"]
    base_variance: BaseVariance
    density: Annotated[float, Field(gt=0, le=1)] = Field(
        description="The probability that a sample is not zero."
    )

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return math.sqrt(self.base_variance) * _mixture(rng, n, self.density, 1.0, 0.0)

    def _variance(self) -> float:
        return self.density * self.base_variance


class Outliers(Noise):
    """Independent Gaussian noise in which samples are made louder at random."""

    kind: Literal["outliers"]
    base_variance: BaseVariance
    fraction: Share = Field(description="The probability that a sample is an outlier.")
    gain: Positive = Field(description="The factor on each outlier.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return math.sqrt(self.base_variance) * _mixture(rng, n, self.fraction, self.gain, 1.0)

    def _variance(self) -> float:
        return self.base_variance * (1 + self.fraction * (self.gain**2 - 1))

    def idle_keys(self, n: int) -> dict[str, str]:
        return _idle_gain(self.gain, "fraction", self.fraction > 0, n)


class StudentT(Noise):
    """Independent noise from Student's t distribution. Theorems 2 and 3 need `df` > 8."""

    kind: Literal["student_t"]
    df: Positive = Field(description="The degrees of freedom.")
    scale: Positive = Field(description="The factor on the standard t variate.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return self.scale * rng.standard_t(self.df, n)

    def meets(self) -> Assumptions:
        return IID.model_copy(update={"moments": min(8, math.ceil(self.df) - 1)})

    def _variance(self) -> float:
        return self.scale**2 * self.df / (self.df - 2)


class Cauchy(Noise):
    """Independent Cauchy noise. It has no variance, so only the coverage theorem applies."""

    kind: Literal["cauchy"]
    scale: Positive = Field(description="The factor on the standard Cauchy variate.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return self.scale * rng.standard_cauchy(n)

    def meets(self) -> Assumptions:
        return Assumptions(symmetric=True, independent=True, identical=True)


class Periodic(Noise):
    """Gaussian noise that is louder in the second half of each period."""

    kind: Literal["periodic"]
    batched: ClassVar[bool] = True
    base_variance: BaseVariance
    period: Annotated[int, Field(ge=2, le=10**9)] = Field(
        description="The length of a period, in samples."
    )
    gain: Positive = Field(description="The factor on the second half of each period.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        loud = 2 * (np.arange(n) % self.period) >= self.period
        return rng.normal(0.0, math.sqrt(self.base_variance), n) * np.where(loud, self.gain, 1.0)

    def idle_keys(self, n: int) -> dict[str, str]:
        return _idle_gain(self.gain, "period", 2 * (n - 1) >= self.period, n)

    def meets(self) -> Assumptions:
        return Assumptions(symmetric=True, independent=True, moments=8)


class Burst(Noise):
    """Gaussian noise that is louder at the end of the record, wherever that is."""

    kind: Literal["burst"]
    batched: ClassVar[bool] = True
    base_variance: BaseVariance
    fraction: Share = Field(description="The share of the record that the burst takes.")
    gain: Positive = Field(description="The factor on the samples of the burst.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        noise = rng.normal(0.0, math.sqrt(self.base_variance), n)
        noise[..., n - math.floor(self.fraction * n + 0.5) :] *= self.gain
        return noise

    def idle_keys(self, n: int) -> dict[str, str]:
        return _idle_gain(self.gain, "fraction", self.fraction * n >= 0.5, n)

    def meets(self) -> Assumptions:
        return Assumptions(symmetric=True, independent=True, moments=8, one_sequence=False)


class Garch(Noise):
    """Gaussian GARCH(1,1) noise, whose magnitudes are dependent, yet which is jointly symmetric."""

    kind: Literal["garch"]
    variance: Variance
    alpha: Share = Field(
        description="The weight of the previous squared sample in the conditional variance."
    )
    beta: Share = Field(
        description="The weight of the previous conditional variance. Its sum with `alpha` must "
        "be less than 1."
    )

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
    """Independent exponential noise, which is centred but skewed. It is a negative control."""

    kind: Literal["exponential"]
    variance: Variance

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return math.sqrt(self.variance) * (rng.standard_exponential(n) - 1)

    def meets(self) -> Assumptions:
        return Assumptions(independent=True, identical=True, moments=8)


class Coloured(Noise):
    """Stationary Gaussian AR(1) noise. It is a negative control."""

    kind: Literal["coloured"]
    variance: Variance
    pole: Pole = Field(description="The correlation of each sample with the one before it.")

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
    """Noise from a data file, whose values are resampled with random signs."""

    kind: Literal["empirical"]

    def draw(self, rng: Generator, n: int) -> FloatArray:
        values = self.values()
        choice = (rng.random(n) * (2 * len(values))).astype(np.int64)
        return np.asarray(values[choice >> 1] * (1 - 2 * (choice & 1)))

    def _variance(self) -> float:
        return float(np.mean(self.values() ** 2)) or math.nan


class Declared(Noise):
    """A noise whose assumptions only its user knows."""

    assumptions: Assumptions = Field(
        default=Assumptions(),
        description="What you declare of the noise. It is tested against the draws.",
    )
    descriptive_keys: ClassVar[set[str]] = {"assumptions"}

    def meets(self) -> Assumptions:
        return self.assumptions

    def tail_index(self) -> float:
        """Moments of this order and above are known to be infinite. Draws cannot show that."""
        return math.inf


class Scipy(FromDistribution, Declared):
    """Independent noise from a distribution of `scipy.stats`."""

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
    """A noise of your own, whose n values `function(rng, n)` returns."""

    kind: Literal["python"]
    variance: Positive | None = Field(
        default=None,
        description="The variance of the noise, which Theorem 3 needs. It changes no draw.",
    )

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
