"""Whether two cubes agree: run by run under one seed, and otherwise within Monte Carlo error."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sps_core.arrays import FloatArray
from sps_core.methods.method import ranks
from sps_core.regions.ellipsoid import chi_square_quantile
from sps_workflow.analysis.pairing import Item, pair
from sps_workflow.analysis.stored_runs import pieces
from sps_workflow.cube.tree import AnyCube, campaign_of, opened
from sps_workflow.errors import InputError
from sps_workflow.measures import DONE, Measure, Values
from sps_workflow.measures.runs import within_f
from sps_workflow.significance import holm

_MOST_EXAMINED = 1000  # differing runs of a pair
_MOST_LINES = 20
_REASON = "{figure} is {first_value:.4g} against {second_value:.4g} (p = {p_adjusted:.2g})"
_COLUMNS = ["first", "second", "subject", "figure", "first_value", "second_value", "runs"]


class _Check(NamedTuple):
    figure: str
    first_value: float
    second_value: float
    runs: int  #: the fewer of the two cubes'
    p_value: float  #: 1 or 0 under the same seed
    remark: str = ""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `compare` found. It prints as its summary.

    Attributes
    ----------
    same_seed : bool
        Whether the cubes have one seed, so that their runs had to be equal.
    checks : pandas.DataFrame
        A row for each figure of each pair. `first` and `second` name the scenarios, and `subject`
        and `figure` what was compared. Then come `first_value`, `second_value`, the fewer of the
        two cubes' `runs`, `p_value`, `p_adjusted`, `agrees` and its `reason`.
    only_first : list of str
        What only the first cube has, in words.
    only_second : list of str
        What only the second cube has.

    Examples
    --------
    >>> from sps_workflow import compare
    >>> comparison = compare("results/shape.zarr.zip", "results/proved.zarr.zip")
    >>> comparison.agree, comparison.same_seed, len(comparison.checks)
    (True, False, 12)
    >>> comparison.only_first[0]
    'the scenario laplace, n = 40, m = 4000'
    """

    same_seed: bool
    checks: pd.DataFrame
    only_first: list[str]
    only_second: list[str]

    @property
    def agree(self) -> bool:
        """Whether every check agrees."""
        return bool(self.checks["agrees"].all())

    def as_dict(self) -> dict[str, Any]:
        """Return the comparison as plain values.

        Returns
        -------
        dict
            It has `agree`, the attributes with `checks` as a list of rows, the `disagreements`
            among those rows, and the number of paired `scenarios`.
        """
        checks = self.checks.to_dict("records")
        return {
            "agree": self.agree,
            "same_seed": self.same_seed,
            "scenarios": self._scenarios(),
            "disagreements": [check for check in checks if not check["agrees"]],
            "only_first": self.only_first,
            "only_second": self.only_second,
            "checks": checks,
        }

    def __repr__(self) -> str:
        wrong, total = self.checks[~self.checks["agrees"]], len(self.checks)
        how = "the same seed, so their runs must be equal"
        if not self.same_seed:
            how = "different seeds, so their figures must agree within Monte Carlo error"
        lines = [f"The cubes have {how}.", f"Scenarios paired: {self._scenarios():,}."]
        if self.agree:
            lines.append(f"They agree in all {total:,} checks.")
        else:
            lines.append(f"They disagree in {len(wrong):,} of {total:,} checks.")
        found = [f"{row.first}: {row.subject}: {row.reason}" for row in wrong.itertuples()]
        for title, entries in (
            ("Disagreements", found),
            ("Only in the first", self.only_first),
            ("Only in the second", self.only_second),
        ):
            more = [f"and {len(entries) - _MOST_LINES:,} more"] * (len(entries) > _MOST_LINES)
            lines += ["", title, *(f"  {e}" for e in entries[:_MOST_LINES] + more)] * bool(entries)
        return "\n".join(lines)

    def _scenarios(self) -> int:
        return len(self.checks[["first", "second"]].drop_duplicates())


def compare(first: AnyCube, second: AnyCube, alpha: float = 0.001) -> Comparison:
    """Compare the scenarios that two cubes define alike, whatever their labels.

    Under one seed their runs must be equal, to the tolerances of `replay`. Otherwise their figures
    must agree within Monte Carlo error. Only finished runs count.

    Parameters
    ----------
    first, second : xarray.DataTree, str or path-like
        Cubes from `open_cube`, or their paths or URLs.
    alpha : float, default 0.001
        Honest cubes with different seeds disagree with this probability at most.

    Returns
    -------
    Comparison
        Whether they agree, each check, and what only one of them has.

    Raises
    ------
    InputError
        If nothing can be paired, or `alpha` is not between 0 and 1.

    Examples
    --------
    >>> from sps_workflow import compare
    >>> compare("results/shape.zarr.zip", "results/proved.zarr.zip")
    The cubes have different seeds, so their figures must agree within Monte Carlo error.
    Scenarios paired: 3.
    They agree in all 12 checks.
    ...
    """
    if not 0 < alpha < 1:
        raise InputError(f"--alpha {alpha} is not valid; use a value between 0 and 1")
    first, second = opened(first), opened(second)
    same_seed, pairing = campaign_of(first).seed == campaign_of(second).seed, pair(first, second)
    rows = [
        {"first": str(one.where()), "second": str(other.where()), "subject": one.subject()}
        | check._asdict()
        for one, other in pairing.pairs
        for check in (_run_by_run if same_seed else _within_error)(one, other)
    ]
    if not rows:
        raise InputError(
            "the cubes have no finished scenario in common, so nothing can be compared; a pair "
            "needs the same system, model, input, noise, n and m, and with a fixed random input "
            "the same seed"
        )
    table = pd.DataFrame(rows)
    table["p_adjusted"] = holm(table["p_value"].to_numpy())
    table["agrees"] = table["p_adjusted"] > alpha
    table["reason"] = [row["remark"] or _REASON.format_map(row) for row in table.to_dict("records")]
    columns = [*_COLUMNS, "p_value", "p_adjusted", "agrees", "reason"]
    return Comparison(same_seed, table[columns], pairing.only_first, pairing.only_second)


def _whole(item: Item) -> Values:
    names = [variable.name for variable in item.measure.variables]
    parts = list(pieces(item.cube.tree, item.measure.name, item.scenario, names, **item.place))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _run_by_run(one: Item, other: Item) -> Iterator[_Check]:
    """To the tolerances of `replay`."""
    a, b, measure = _whole(one), _whole(other), one.measure
    count = min(len(a["status"]), len(b["status"]))
    done = (a["status"][:count] == DONE) & (b["status"][:count] == DONE)
    same = np.ones(count, dtype=np.bool_)
    for name in a.keys() & b.keys():
        close = np.isclose(a[name][:count], b[name][:count], rtol=1e-12, atol=0, equal_nan=True)
        same &= close.reshape(count, -1).all(axis=1)
    remarks = []
    for k in np.flatnonzero(done & ~same).tolist():
        x, y = (_run(measure, own, k) for own in (a, b))
        had = {variable.name for variable in measure.stored_variables(x)}
        names = [name for name in measure.differences(x, y) if name in had]
        remarks += [f"replicate {k} has {name} {x[name]} against {y[name]}" for name in names[:1]]
        if len(remarks) == _MOST_EXAMINED:
            break
    if total := int(done.sum()):
        many = f"{'at least ' * (len(remarks) == _MOST_EXAMINED)}{len(remarks):,}"
        remark = f"{many} of {total:,} runs differ" + "".join(f"; {r}" for r in remarks[:1])
        yield _Check("every run", math.nan, math.nan, total, float(not remarks), remark)


def _run(measure: Measure, values: Values, k: int) -> dict[str, Any]:
    absent = {variable.name: math.nan for variable in measure.variables}
    return absent | {name: column[k] for name, column in values.items()}


def _within_error(one: Item, other: Item) -> Iterator[_Check]:
    """Every test holds its level for any law of the runs, and at the first cube's confidence."""
    from scipy import stats  # slow to import

    samples = [dict(_samples(item, one)) for item in (one, other)]
    for figure in samples[0]:
        a, b = (own[figure] for own in samples)
        if not (runs := min(len(a), len(b))):
            continue
        if a.dtype == np.bool_:
            table = np.array([[np.sum(x), np.sum(~x)] for x in (a, b)])
            yield _Check(figure, a.mean(), b.mean(), runs, float(stats.fisher_exact(table).pvalue))
        else:
            with np.errstate(invalid="ignore"):
                yield _Check(figure, float(np.median(a)), float(np.median(b)), runs, _ranked(a, b))


def _ranked(a: FloatArray, b: FloatArray) -> float:
    """Mann and Whitney's test sees a shift best, but its normal law fails with many ties."""
    from scipy import stats

    is_smooth = 2 * len(np.unique(np.concatenate([a, b]))) > len(a) + len(b)
    test: Any = stats.mannwhitneyu(a, b) if is_smooth else stats.ks_2samp(a, b, method="asymp")
    return float(test.pvalue)


def _samples(item: Item, first: Item) -> Iterator[tuple[str, NDArray[Any]]]:
    """Outcomes of the finished runs, which are either shares or sizes."""
    values, design = _whole(item), first.cube.design
    values = {name: column[values["status"] == DONE] for name, column in values.items()}
    highest = item.scenario.m - design.q(item.scenario.m)
    if "true_rank" in values:
        yield "coverage", values["true_rank"] <= highest
        statistic = values["ellipsoid_statistic"]
        is_defined, mu = ~np.isnan(statistic), chi_square_quantile(design.confidence, design.d)
        yield "ellipsoid_coverage", statistic[is_defined] <= mu
        yield "f_ellipsoid_coverage", within_f(design, item.scenario.n, values)[is_defined]
    if "p_value" in values:
        held = ranks(_defined(values["p_value"]), item.scenario.m) <= highest
        yield ("power", ~held) if item.place["offset"] else ("method_coverage", held)
    if "volume" in values:
        unit = values.get("ellipsoid_volume")
        with np.errstate(all="ignore"):
            ratio = values["volume"] / (1.0 if unit is None else unit)
        name = "the median volume" + " ratio" * (unit is not None)
        yield name, _defined(np.where(values["truncated"] == 1, np.inf, ratio))
    if "value" in values:
        yield "the median", _defined(values["value"])


def _defined(sample: FloatArray) -> FloatArray:
    return np.asarray(sample[~np.isnan(sample)], np.float64)
