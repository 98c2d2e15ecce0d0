"""The contraction: a quadric for each copy, which errs by the cube of the distance from a centre.

With z = centre + units ∘ x and A = A0 (I + G), a copy's regressors are F + (I + G)⁻¹ E. F is
orthonormal, E is linear in x, and G is linear in u, whose length is its size. Split E = F B + N,
with B = F' E. F B only mixes the regressors, so let it into the coefficients c of the copy's fit:
with f = F' ε at the centre, write c + B c = f + γ, and c = f + γ + Δ. Let η = ε - F (f + γ) - N f.
The copy keeps up only if, for some γ,

    ν - |η|² - 2⟨G'η, E f⟩ + 2⟨G'²η, E f⟩ + |G'²η|² + 2 v' (γ + Δ) ≥ 0,
    v = N'η - E' G'η + B' F' G'²η.

The terms of degree two or less in (x, γ) give the quadric, and norms of the others its rest.
An array's first axis is the copy. Then ξ runs over (1, x, γ), and j over the first na of the γ's,
which are those of the output's lags; E is zero for the others. In names, `g` stands for γ.
"""

from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.tolerances import EPSILON
from sps_core.proofs.geometry import Filters, Geometry, along
from sps_core.proofs.quadrics import gram, spectral, symmetric, tensor_norm

_LEAST_SLACK, _MOST_SLACK = 1e-9, 1e-2  # of |ε|²
_LEAST_CURVATURE = 0.02
_AT_ONCE = 128  # copies, whose tensors are held


class Norms(NamedTuple):
    """For each copy, the most that a term can be where |u| = |x| = |γ| = 1."""

    slope: FloatArray  #: |K x|, where 2 γ' K x is the term of degree two in both
    uxx: FloatArray  #: of -2⟨G'η, E f⟩
    uxg: FloatArray
    uux: FloatArray  #: of 2⟨G'²η, E f⟩, for the constant part of η
    v_x: FloatArray  #: of N'η
    v_xx: FloatArray
    v_xg: FloatArray  #: which is zero but for rounding
    v_ux: FloatArray  #: of E' G'η
    v_uxx: FloatArray
    v_uxg: FloatArray
    f_twice: FloatArray  #: |F' G'²η|, for the constant part of η
    mixing: FloatArray  #: |B γ|
    own_mixing: FloatArray  #: the same in B's rows j, which alone make Δ
    own_mixing_f: FloatArray  #: and with f for γ
    own_mixing_v: FloatArray  #: |B' v| in those rows, for the part of v that is linear in x
    shrinking: FloatArray  #: |γ' B γ| in those rows
    twice_1: FloatArray  #: |G'²η|, for each part of η
    twice_x: FloatArray
    twice_g: FloatArray
    e_f: FloatArray  #: |E f|


class Table(NamedTuple):
    centre: FloatArray
    units: FloatArray  #: of x, each at most 1: small ones let a ball in x fit a thin slab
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
            # Each of these lengths is at most a first number, and a second one times |γ|.
            constant, moved = own.twice_1 * u**2, own.twice_x * u**2 * x
            twice = constant + moved, own.twice_g * u**2  # G'²η
            beyond = (  # v, less its part that is linear in x
                (own.v_xx * x + own.v_ux * u + own.v_uxx * u * x) * x
                + (np.minimum(own.f_twice * u**2, constant) + moved) * own.mixing * x,
                (own.v_xg + own.v_uxg * u + twice[1] * own.mixing) * x,
            )
            v = own.v_x * x + beyond[0], beyond[1]
            least = np.maximum(1 - own.shrinking * x, 0.0)  # singular value of I + B
            delta = own.own_mixing_f * x / least, own.own_mixing * x / least

            plain = own.uxx * u * x**2 + own.uux * u**2 * x + 2 * moved * own.e_f * x
            plain += twice[0] ** 2 + 2 * v[0] * delta[0]
            pull = own.uxg * u * x / 2 + twice[1] * (own.e_f * x + twice[0])
            pull += beyond[0] * (1 + delta[1]) + v[1] * delta[0]
            pull += own.own_mixing_v * x**2 / least  # γ's part of v'Δ is -(B'v)' (I + B)⁻¹ γ
            curvature = 1 - twice[1] ** 2 - 2 * v[1] * (1 + delta[1])
            linear = own.slope * x
            rests = plain + (pull * (2 * linear + pull) + (1 - curvature) * linear**2) / curvature
        usable = (curvature > _LEAST_CURVATURE) & ~np.isnan(self.forms[:, 0, 0] + rests)
        return np.where(usable, rests, np.inf)


def least_slack(geometry: Geometry) -> float:
    return max(_LEAST_SLACK, 10 * geometry.blur)


def table(geometry: Geometry, centre: FloatArray, units: FloatArray, copies: IntArray) -> Table:
    """One pass over the record. It holds for any |x|. No unit may exceed 1."""
    na, d = geometry.na, geometry.d
    to_z, to_x = np.diag([1.0, *units]), np.diag([1.0, *1 / units])
    to_z[1:, 0], to_x[1:, 0] = centre, -centre / units
    filters, channels = geometry.filters(geometry.a(centre[:na])), to_z.T @ geometry.channels
    parts = []
    with np.errstate(all="ignore"):
        kappa = filters.greatest_gain(geometry.n)
        for start in range(0, len(copies), _AT_ONCE):
            batches = geometry.signs(copies[start : start + _AT_ONCE], (na + 1) * (2 * d + 1))
            each = [_sums(geometry, filters, units, channels, alpha) for alpha in batches]
            sums = _Sums(*map(np.concatenate, zip(*each, strict=True)))
            parts.append(_expand(geometry, filters.to_u * units[:na], sums, kappa))
        forms, norms, skew, bulk = map(np.concatenate, zip(*parts, strict=True))

        slack = least_slack(geometry) + 100 * EPSILON * geometry.gain(filters.a) * bulk + 10 * skew
        forms = to_x.T @ forms @ to_x
        forms += slack[:, None, None] * np.diag([geometry.freedom, *[1.0] * d])
    forms[~((slack < _MOST_SLACK) & np.isfinite(norms).all(axis=1))] = np.nan
    return Table(centre, units, filters, forms, Norms(*norms.T))


class _Sums(NamedTuple):
    """All that the pass takes from the record. The part of η in γ is -F γ."""

    f: FloatArray
    eta: FloatArray  #: ⟨η, η⟩: (ξ, ξ)
    mixing: FloatArray  #: B: (j, x, γ)
    first: FloatArray  #: ⟨η, N⟩: (ξ, j, x)
    second: FloatArray  #: ⟨G'η, E⟩: (u, ξ, j, x)
    once: FloatArray  #: ⟨G'η, G'η⟩, summed over the u's: (ξ, ξ)
    last: FloatArray  #: among G'²η for ξ = 1, E f and F: (u and u, then x, then γ), squared
    bulk: FloatArray  #: how much making F orthonormal magnifies the terms of the lags


def _sums(
    geometry: Geometry, filters: Filters, units: FloatArray, channels: FloatArray, alpha: FloatArray
) -> _Sums:
    errors, na = alpha[:, None] * channels, geometry.na
    basis, e, bulk = _regressors(geometry, filters, units, channels - errors)
    f = np.vecdot(basis, errors[:, :1])
    mixing = _products(e, basis)
    new = e - (mixing.reshape(len(f), -1, geometry.d) @ basis).reshape(e.shape)
    e_f, new_f = (np.einsum("rj,rjxt->rxt", f[:, :na], own) for own in (e, new))
    eta = np.concatenate(
        [errors[:, :1] - f[:, None] @ basis, errors[:, 1:] - new_f, -basis], axis=1
    )
    once = filters.apply(eta, transposed=True)
    twice = filters.apply(once[:, :, 0], transposed=True).reshape(len(f), na * na, geometry.n)
    last = np.concatenate([twice, e_f, basis], axis=1)
    products = mixing, _products(eta, new), _products(once, e), gram(once).sum(axis=1)
    return _Sums(f, gram(eta), *products, gram(last), bulk)


def _regressors(
    geometry: Geometry, filters: Filters, units: FloatArray, flipped: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """F (d, n), E (j, x, n), and `_Sums.bulk`.

    `flipped` is (1 - α) ∘ the channels. A0 turns it into the deviations D of the output's lags,
    which are (I + G)⁻¹ (D_0 + D_x) = D_0 + (I + G)⁻¹ (D_x - G D_0) under A.
    """
    na, regressors = geometry.na, -geometry.channels[1:]
    along_z = geometry.along_z(filters.a)
    deviations = along_z.apply(flipped)
    lags, changes = regressors[:na] + deviations[:, :, 0], deviations[:, :, 1:].copy()
    changes[:, :, :na] -= units[:na, None] * along_z.apply(deviations[:, :, 0]).swapaxes(1, 2)
    size = 1 + np.sqrt(np.vecdot(deviations[:, :, 0], deviations[:, :, 0]).sum(axis=1))
    lags -= along(lags, regressors[na:])
    values, vectors = np.linalg.eigh(np.nan_to_num(gram(lags)))
    mix = (vectors / np.sqrt(values)[:, None]).mT
    others = np.broadcast_to(regressors[na:], (len(lags), *regressors[na:].shape))
    bulk = size / np.sqrt(values.min(axis=1, initial=np.inf))
    mixed = mix @ changes.reshape(len(mix), na, geometry.d * geometry.n)
    return np.concatenate([mix @ lags, others], axis=1), mixed.reshape(changes.shape), bulk


def _products(left: FloatArray, right: FloatArray) -> FloatArray:
    """Each copy's inner products of all these signals with all those."""
    count, n = len(left), left.shape[-1]
    rows, columns = (own.reshape(count, own[0].size // n, n) for own in (left, right))
    return np.asarray(rows @ columns.mT).reshape(count, *left.shape[1:-1], *right.shape[1:-1])


def _expand(
    geometry: Geometry, to_u: FloatArray, sums: _Sums, kappa: float
) -> tuple[FloatArray, ...]:
    """The quadrics in (1, x), `Norms`, and two signs of rounding."""
    na, d, f = geometry.na, geometry.d, sums.f[:, : geometry.na]
    x, g = slice(1, d + 1), slice(d + 1, None)
    mixed = -2 * np.einsum("ruejx,rj->ruex", sums.second, f)  # -2⟨G'η, E f⟩
    own_mixing = sums.mixing[..., :na].swapaxes(1, 2)
    mixing_v = np.einsum("rxji,riy->rjxy", own_mixing, sums.first[:, 0])

    slope = -sums.eta[:, g, x]
    slope[:, :na] += sums.first[:, 0]
    form = -sums.eta[:, : d + 1, : d + 1]
    form[:, 0, 0] += geometry.squares
    form[:, 1 : na + 1, x] += to_u.T @ mixed[:, :, 0]
    form[:, x, x] += slope.mT @ slope

    twice, e_f, basis = slice(na * na), slice(na * na, -d), slice(-d, None)
    norms = Norms(
        slope=tensor_norm(slope, 1),
        uxx=tensor_norm(symmetric(mixed[:, :, x]), 2),
        uxg=tensor_norm(mixed[:, :, g], 2),
        uux=2 * tensor_norm(sums.last[:, twice, e_f], 2),
        v_x=tensor_norm(sums.first[:, 0], 1),
        v_xx=tensor_norm(symmetric(sums.first[:, x].swapaxes(1, 2)), 2),
        v_xg=tensor_norm(sums.first[:, g], 1),
        v_ux=tensor_norm(sums.second[:, :, 0], 3),
        v_uxx=tensor_norm(sums.second[:, :, x], 2),
        v_uxg=tensor_norm(sums.second[:, :, g], 4),
        f_twice=tensor_norm(sums.last[:, twice, basis], 2),
        mixing=_least_norm(sums.mixing),
        own_mixing=_least_norm(own_mixing),
        own_mixing_f=tensor_norm(np.einsum("rxji,rj->rxi", own_mixing, f), 2),
        own_mixing_v=_least_norm(symmetric(mixing_v)),
        shrinking=_least_norm(symmetric(own_mixing)),
        twice_1=spectral(sums.last[:, twice, twice]),
        twice_x=kappa * spectral(sums.once[:, x, x]),
        twice_g=kappa * spectral(sums.once[:, g, g]),
        e_f=spectral(sums.last[:, e_f, e_f]),
    )
    skew = np.abs(sums.eta[:, g, g] - np.eye(d)).sum(axis=2).max(axis=1)
    skew += np.abs(sums.eta[:, g, 0]).sum(axis=1) / np.sqrt(geometry.squares)
    return symmetric(form), np.column_stack(norms), skew, sums.bulk


def _least_norm(tensors: FloatArray) -> FloatArray:
    return np.asarray(np.minimum.reduce([tensor_norm(tensors, axis) for axis in (1, 2, 3)]))
