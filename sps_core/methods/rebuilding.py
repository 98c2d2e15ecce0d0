"""From a record and θ to what the kernel of the copies takes."""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.copies import refitting
from sps_core.kernels.copies.picks import indices
from sps_core.kernels.design import prediction_errors
from sps_core.kernels.tiers.careful import rank_of_reference
from sps_core.kernels.tiers.tables import batches
from sps_core.methods.method import Draws, Record
from sps_core.polynomial import copies
from sps_core.polynomial.data import PolynomialData
from sps_core.tolerances import TIE


def perturbation_p(record: Record, theta: FloatArray, draws: Draws, how: int) -> FloatArray:
    """SPS with the errors rearranged in this way, and the record's controller in the copies."""
    if isinstance(record.data, PolynomialData):
        law = record.numerator, record.denominator
        picks = indices(draws.copies, record.data.n, how)
        return draws.p_values(copies.ranks(record.data, theta, picks, draws.order, *law))
    ranks, own = np.empty(len(theta), dtype=np.int64), regressors(record)
    for batch in batches(len(theta), record.data.n + len(draws.order)):
        errors = prediction_errors(record.data.design, theta[batch])
        shares = refitting.statistics(own, loops(record, theta[batch]), errors, draws.copies, how)
        ranks[batch] = rank_of_reference(shares, draws.order, TIE)
    return draws.p_values(ranks)


def regressors(record: Record) -> refitting.Regressors:
    """In the unit of the errors. y deviates by denominator · w, and u by -numerator · w."""
    data, design, na = record.data, record.data.design, record.data.na
    if not record.numerator.any():
        lags, taps = np.arange(1, na + 1), -np.ones((na, 1))
        return refitting.Regressors(design.basis[0, :-1], lags, taps, design.starts, design.pauses)
    columns = design.columns[0, :-1] * design.scale[0]
    if data.intercept:
        columns[:-1] -= columns[:-1, :1].copy()
        columns[-1] = 1.0
    taps = np.zeros((na + data.nb, max(len(record.numerator), len(record.denominator))))
    taps[:na, : len(record.denominator)] = record.denominator
    taps[na:, : len(record.numerator)] = record.numerator
    delays = np.array([*range(1, na + 1), *(data.structure.delay() + j for j in range(data.nb))])
    return refitting.Regressors(
        columns, delays, taps / -record.denominator[0], design.starts, design.pauses
    )


def loops(record: Record, theta: FloatArray) -> FloatArray:
    """A · denominator + B · numerator for each point, without its leading 1."""
    structure, first = record.data.structure, record.denominator[0]
    na, nb, nk = structure.na, structure.nb, structure.delay()
    if not record.numerator.any():
        return np.ascontiguousarray(theta[:, :na])
    numerator, denominator = record.numerator / first, record.denominator / first
    parts = np.zeros((1 + na + nb, max(na + len(denominator), nk + nb - 1 + len(numerator))))
    for j in range(1 + na):
        parts[j, j : j + len(denominator)] = denominator
    for j in range(nb):
        parts[1 + na + j, nk + j : nk + j + len(numerator)] = numerator
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(parts[0, 1:] + theta[:, : na + nb] @ parts[1:, 1:])


def open_loop(record: Record) -> Record:
    """Its copies keep the recorded input."""
    return Record(record.data, record.reference)
