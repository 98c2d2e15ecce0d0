"""What a cube says about one theorem."""

import math
from dataclasses import dataclass, field
from typing import Any

from sps_workflow.campaign.scenario import as_keys, describe
from sps_workflow.significance import Outcome, decimals

SMALLEST_FIXED = 1e-7  #: the least standard error whose figure needs no exponent
THEOREMS = {1: "exact coverage", 2: "strong consistency", 3: "asymptotic shape"}


@dataclass(frozen=True, repr=False)
class Verdict:
    """What a cube says about one theorem, or about one claim. `verify` gives them.

    Attributes
    ----------
    theorem : int or None
        1 for coverage, which includes the methods' claims, 2 for consistency and 3 for shape. It is
        None for a claim of your own.
    noise : str
        The noise's label.
    n : int or None
        The length of the records, or None where the verdict spans every n.
    m : int or None
        The number of sums, or None where the verdict spans every m.
    verdict : {"supported", "inconclusive", "contradicted", "outside_assumptions"}
        The outcome.
    reason : str
        Why, in words.
    details : dict
        The figures behind it.
    point : dict
        The value of each sweep.
    method : str or None
        The label of a method on trial, or None for SPS itself.
    measured : bool
        Whether the campaign asked for what this theorem is about.
    claim : str or None
        The label of a claim of your own.

    Examples
    --------
    >>> from sps_workflow import verify
    >>> first = verify("results/proved.zarr.zip", tolerance=0.02)[0]
    >>> first.subject(), first.verdict
    ('Theorem 1, laplace, n = 40, m = 20', 'supported')
    >>> round(first.details["coverage"], 4)
    0.9565
    """

    theorem: int | None
    noise: str
    n: int | None
    m: int | None
    verdict: Outcome
    reason: str
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    point: dict[str, Any] = field(default_factory=dict)
    method: str | None = None
    measured: bool = True
    claim: str | None = None

    def __repr__(self) -> str:
        return f"Verdict({self.verdict}: {self.subject()}: {self.reason})"

    def subject(self) -> str:
        """Say what the verdict is about.

        Returns
        -------
        str
            The theorem or the claim, the noise, and then the `scope`.
        """
        claims = {"exact": "Claim of exactness", "valid": "Claim of validity", None: "Coverage"}
        about = claims[self.details.get("claim")] if self.method else f"Theorem {self.theorem}"
        about = f"Claim {self.claim}" if self.claim else about
        return f"{about}, {self.noise}{self.scope()}"

    def as_dict(self) -> dict[str, Any]:
        """Return the attributes as plain values.

        Returns
        -------
        dict
            It has a key for each sweep in place of `point`, `method` and `claim` only where they
            are not None, and no `measured`.
        """
        values = {
            key: v
            for key, v in vars(self).items()
            if v is not None or key not in ("method", "claim")
        }
        del values["measured"]
        return {"theorem": self.theorem, **as_keys(values.pop("point")), **values}

    def scope(self) -> str:
        """Say what the verdict covers, beside its noise.

        Returns
        -------
        str
            Its n, m, sweeps and method, each after a comma, such as `", n = 40, m = 20"`.
        """
        sizes = [(name, size) for name, size in (("n", self.n), ("m", self.m)) if size]
        other = [("method", self.method)] if self.method else []
        return "".join(f", {describe([item])}" for item in (*sizes, *self.point.items(), *other))


def with_exponent(value: float, error: float) -> str:
    """Down to the first digit of the error."""
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error))
    return f"{value:.{min(digits, 15)}e}"


def plus_minus(value: float, error: float) -> str:
    if 0 < error < SMALLEST_FIXED and math.isfinite(value):
        return f"{with_exponent(value, error)} ± {error:.0e}"
    if not (0 < error < 1e6 and math.isfinite(value)):
        return f"{value:.3g}"
    return f"{value:.{decimals(error)}f} ± {error:.{decimals(error)}f}"


def outwards(bound: float, *, lower: bool = False) -> str:
    """A proved bound to three decimals, rounded so that it stays true."""
    if not abs(bound) < 1e12:
        return repr(float(bound))
    return f"{(math.floor if lower else math.ceil)(bound * 1000) / 1000:.3f}"
