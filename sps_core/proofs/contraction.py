"""The contraction: a quadric for each copy, which errs by the cube of the distance from a centre.

With z = centre + x and A = A0 (I + G), a copy's regressors are F + (I + G)⁻¹ E. F is orthonormal,
E is linear in x, and G is linear in u, whose length is its size. Let f = F' ε at the centre, and
write the coefficients of the copy's fit as f + γ. Let η = ε - F (f + γ) - E f, and ζ = η + s F γ
for any number s. The copy keeps up only if, for some γ,

    ν - |η|² + s² |γ|² + 2⟨ζ, E γ⟩ - 2⟨G'ζ, E (f + γ)⟩ + 2⟨G'²ζ, E f - s F γ⟩ + |G'²ζ|² ≥ 0.

The terms of degree two or less in (x, γ) give the quadric, and norms of the others its rest.
An array's first axis is the copy. Then ξ runs over (1, x, γ), and j over the first na of the γ's,
which are those of the output's lags. In names, `g` stands for γ.
"""

from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.tolerances import EPSILON
from sps_core.proofs.geometry import Filters, Geometry, along
from sps_core.proofs.quadrics import spectral, symmetric, tensor_norm

_LEAST_SLACK, _MOST_SLACK = 1e-9, 1e-2  # of |ε|²
_LEAST_CURVATURE = 0.02
_MOST_DAMPING = 0.6  # s
_AT_ONCE = 128  # copies, whose tensors are held


class Norms(NamedTuple):
    """For each copy, the most that a term can be where |u| = |x| = |γ| = 1."""

    s: FloatArray
    slope: FloatArray  #: |K x|, where 2 γ' K x is the term of degree two in both
    xxg: FloatArray  #: of 2⟨ζ, E γ⟩
    xgg: FloatArray
    uxx: FloatArray  #: of -2⟨G'ζ, E (f + γ)⟩
    uxg: FloatArray
    uxxg: FloatArray
    uxgg: FloatArray
    uux: FloatArray  #: of 2⟨G'²ζ, E f - s F γ⟩, for the constant part of ζ
    uug: FloatArray
    twice_1: FloatArray  #: |G'²ζ|, for each part of ζ
    twice_x: FloatArray
    twice_g: FloatArray
    e_f: FloatArray  #: |E f|


class Table(NamedTuple):
    centre: FloatArray
    filters: Filters
    forms: FloatArray  #: (copies, d + 1, d + 1), in w = (1, z); NaN where rounding is in doubt
    norms: Norms

    def rests(self, x: FloatArray | float, u: FloatArray | float) -> FloatArray:
        """What must be added to each quadric up to these lengths; inf if no bound is known.

        The terms in γ are at most 2 (|K x| + pull) |γ| - curvature |γ|², and the quadric holds
        |K x|² for them.
        """
        own, x = self.norms, np.minimum(x, 1e30)
        with np.errstate(all="ignore"):
            # G'²ζ is a constant part, and another of length `moved` + `turned` |γ| at most. Beside
            # the latter, the constant part and E f - s F γ have the length `beside` + s |γ|.
            constant = own.twice_1 * u**2
            moved, turned = own.twice_x * u**2 * x, own.twice_g * u**2
            beside = constant + own.e_f * x
            plain = own.uxx * u * x**2 + own.uux * u**2 * x
            plain += constant**2 + moved * (2 * beside + moved)
            pull = (own.xxg * x**2 + own.uxg * u * x + own.uxxg * u * x**2 + own.uug * u**2) / 2
            pull += moved * own.s + turned * (beside + moved)
            curvature = 1 - own.s**2 - own.xgg * x - own.uxgg * u * x
            curvature -= turned * (2 * own.s + turned)
            linear = own.slope * x
            rests = plain + (pull * (2 * linear + pull) + (1 - curvature) * linear**2) / curvature
        usable = (curvature > _LEAST_CURVATURE) & ~np.isnan(self.forms[:, 0, 0] + rests)
        return np.where(usable, rests, np.inf)


def least_slack(geometry: Geometry) -> float:
    return max(_LEAST_SLACK, 10 * geometry.blur)


def table(geometry: Geometry, centre: FloatArray, reach: float, copies: IntArray) -> Table:
    """One pass over the record. It holds for any |x|, and suits those up to `reach`."""
    na, d = geometry.na, geometry.d
    to_z = np.eye(d + 1)
    to_z[1:, 0] = centre
    filters, channels = geometry.filters(geometry.a(centre[:na])), to_z.T @ geometry.channels
    parts = []
    with np.errstate(all="ignore"):
        kappa = filters.greatest_gain(geometry.n)
        for start in range(0, len(copies), _AT_ONCE):
            batches = geometry.signs(copies[start : start + _AT_ONCE], (na + 1) * (2 * d + 1))
            each = [_sums(geometry, filters, channels, alpha) for alpha in batches]
            sums = _Sums(*map(np.concatenate, zip(*each, strict=True)))
            parts.append(_expand(geometry, filters, sums, kappa, min(reach, 1e30)))
        forms, norms, skew, bulk = map(np.concatenate, zip(*parts, strict=True))

        slack = least_slack(geometry) + 100 * EPSILON * geometry.gain(filters.a) * bulk + 10 * skew
        to_x = 2 * np.eye(d + 1) - to_z
        forms = to_x.T @ forms @ to_x
        forms += slack[:, None, None] * np.diag([geometry.freedom, *[1.0] * d])
    forms[~((slack < _MOST_SLACK) & np.isfinite(norms).all(axis=1))] = np.nan
    return Table(centre, filters, forms, Norms(*norms.T))


class _Sums(NamedTuple):
    """All that the pass takes from the record. The part of η in γ is -F γ."""

    f: FloatArray
    eta: FloatArray  #: ⟨η, η⟩: (ξ, ξ)
    first: FloatArray  #: ⟨η, E⟩: (ξ, j, x)
    second: FloatArray  #: ⟨G'η, E⟩: (u, ξ, j, x)
    once: FloatArray  #: ⟨G'η, G'η⟩, summed over the u's: (ξ, ξ)
    last: FloatArray  #: among G'²η for ξ = 1, E f and F: (u and u, then x, then γ), squared
    bulk: FloatArray  #: how much making F orthonormal magnifies the terms of the lags


def _sums(geometry: Geometry, filters: Filters, channels: FloatArray, alpha: FloatArray) -> _Sums:
    errors, na = alpha[:, None] * channels, geometry.na
    basis, e, bulk = _regressors(geometry, filters, channels - errors)
    f = np.vecdot(basis, errors[:, :1])
    e_f = np.einsum("rj,rjxt->rxt", f[:, :na], e)
    eta = np.concatenate([errors[:, :1] - f[:, None] @ basis, errors[:, 1:] - e_f, -basis], axis=1)
    once = filters.apply(eta, transposed=True)
    twice = filters.apply(once[:, :, 0], transposed=True).reshape(len(f), na * na, geometry.n)
    last = np.concatenate([twice, e_f, basis], axis=1)
    products = _products(eta, e), _products(once, e), (once @ once.mT).sum(axis=1)
    return _Sums(f, eta @ eta.mT, *products, last @ last.mT, bulk)


def _regressors(
    geometry: Geometry, filters: Filters, flipped: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """F (d, n), E (j, x, n), and `_Sums.bulk`.

    `flipped` is (1 - α) ∘ the channels. A0 turns it into the deviations D of the output's lags,
    which are (I + G)⁻¹ (D_0 + D_x) = D_0 + (I + G)⁻¹ (D_x - G D_0) under A.
    """
    na, regressors = geometry.na, -geometry.channels[1:]
    along_z = geometry.along_z(filters.a)
    deviations = along_z.apply(flipped)
    lags, changes = regressors[:na] + deviations[:, :, 0], deviations[:, :, 1:].copy()
    changes[:, :, :na] -= along_z.apply(deviations[:, :, 0]).swapaxes(1, 2)
    size = 1 + np.sqrt(np.vecdot(deviations[:, :, 0], deviations[:, :, 0]).sum(axis=1))
    lags -= along(lags, regressors[na:])
    values, vectors = np.linalg.eigh(np.nan_to_num(lags @ lags.mT))
    mix = (vectors / np.sqrt(values)[:, None]).mT
    others = np.broadcast_to(regressors[na:], (len(lags), *regressors[na:].shape))
    bulk = size / np.sqrt(values.min(axis=1, initial=np.inf))
    lags, changes = (np.einsum("rij,rj...->ri...", mix, own) for own in (lags, changes))
    return np.concatenate([lags, others], axis=1), changes, bulk


def _products(left: FloatArray, right: FloatArray) -> FloatArray:
    """Each copy's inner products of all these signals with all those."""
    count, n = len(left), left.shape[-1]
    rows, columns = (own.reshape(count, own[0].size // n, n) for own in (left, right))
    return np.asarray(rows @ columns.mT).reshape(count, *left.shape[1:-1], *right.shape[1:-1])


def _expand(
    geometry: Geometry, filters: Filters, sums: _Sums, kappa: float, reach: float
) -> tuple[FloatArray, ...]:
    """The quadrics in (1, x), `Norms`, and two signs of rounding."""
    na, d, count = geometry.na, geometry.d, len(sums.f)
    x, g = slice(1, d + 1), slice(d + 1, None)

    xgg = np.zeros((count, d, d, d))
    xgg[..., :na] = 2 * sums.first[:, g].transpose(0, 3, 1, 2)
    steepest = np.minimum(*(tensor_norm(symmetric(xgg), axis) for axis in (1, 2)))
    s = np.minimum(0.4 * steepest * reach, _MOST_DAMPING)
    kept = np.ones((count, 2 * d + 1))  # ζ is η, with 1 - s of its part in γ
    kept[:, g] -= s[:, None]
    second = -2 * sums.second * kept[:, None, :, None, None]  # -2⟨G'ζ, E γ⟩
    mixed = np.einsum("ruejx,rj->ruex", second, sums.f[:, :na])  # -2⟨G'ζ, E f⟩
    uxg = mixed[:, :, g].copy()
    uxg[:, :, :na] += second[:, :, 0]

    slope = -sums.eta[:, g, x]
    slope[:, :na] += sums.first[:, 0]
    form = -sums.eta[:, : d + 1, : d + 1]
    form[:, 0, 0] += geometry.squares
    form[:, 1 : na + 1, x] += filters.to_u.T @ mixed[:, :, 0]
    form[:, x, x] += slope.mT @ slope

    twice, e_f, basis = slice(na * na), slice(na * na, -d), slice(-d, None)
    norms = Norms(
        s=s,
        slope=tensor_norm(slope, 1),
        xxg=tensor_norm(symmetric(2 * sums.first[:, x].swapaxes(1, 2)), 2),
        xgg=(1 - s) * steepest,
        uxx=tensor_norm(symmetric(mixed[:, :, x]), 2),
        uxg=tensor_norm(uxg, 2),
        uxxg=tensor_norm(second[:, :, x], 2),
        uxgg=tensor_norm(second[:, :, g], 4),
        uux=2 * tensor_norm(sums.last[:, twice, e_f], 2),
        uug=2 * s * tensor_norm(sums.last[:, twice, basis], 2),
        twice_1=spectral(sums.last[:, twice, twice]),
        twice_x=kappa * spectral(sums.once[:, x, x]),
        twice_g=kappa * spectral(sums.once[:, g, g]) * (1 - s),
        e_f=spectral(sums.last[:, e_f, e_f]),
    )
    skew = np.abs(sums.eta[:, g, g] - np.eye(d)).sum(axis=2).max(axis=1)
    skew += np.abs(sums.eta[:, g, 0]).sum(axis=1) / np.sqrt(geometry.squares)
    return symmetric(form), np.column_stack(norms), skew, sums.bulk
