"""Each ceiling of the proofs against the exact statistics, and the same test with one too low."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sps_core import SPS, ArxData
from sps_core.proofs import cells, contraction, far, narrowing, near, obstacle, quadrics
from sps_core.proofs.geometry import Geometry
from systems import DRAWS, random_system, record

COPIES = np.arange(1, 40)
ARX = [(1, 1), (1, 1), (1, 0), (1, 2), (2, 0), (2, 2), (3, 1)]


def draw(orders, n, noise, extras, seed):
    """A record that is not at rest; `extras` adds an intercept, a delay and a second input."""
    rng, (na, nb) = np.random.default_rng(seed), orders
    y, u = record(n + 6, **random_system(rng, na, nb), noise=noise, seed=seed)
    inputs = np.c_[u, rng.normal(size=len(u))] if extras & 4 else u
    level = 30.0 * (extras & 1)
    data = ArxData(y[4:] + level, inputs[4:] - level, na, nb, 1 + (extras & 2), bool(level))
    sps = SPS(data, 40, rng=seed)
    return rng, sps, None if obstacle(data, 0.999) else Geometry(data, sps.indicator().signs, 0.999)


def exact(sps, geometry, z):
    """|P ε| of each copy, (points, copies)."""
    theta = sps.data.estimate + z @ geometry.axes.T
    values = np.sqrt(sps.data.n * sps.statistics(theta)) / geometry.deviation
    np.testing.assert_allclose(values[:, 0], np.linalg.norm(z, axis=1), rtol=1e-6, atol=1e-6)
    return values[:, 1:]


def within(box, rng, count=12):
    """Corners, where a convex function is greatest, and some other points."""
    shares = np.r_[rng.integers(2, size=(count, box.shape[1])), rng.random((4, box.shape[1]))]
    return box[0] + shares * (box[1] - box[0])


def near_field(lowered, *case):
    rng, sps, geometry = draw(*case)
    if not geometry:
        return
    d, na = geometry.d, geometry.na
    centre = rng.normal(size=d) * 10 ** rng.uniform(0, 1.3)
    half = 10 ** rng.uniform(-2, 0.3) * rng.random(d)
    table = near.table(
        geometry, centre[:na] + rng.normal(size=na) * 10 ** rng.uniform(-2, 0.5), COPIES
    )
    box, out = np.array([centre - half, centre + half]), np.empty((39, d + 3))
    near.ceilings(
        table, box, float(geometry.freedom), near.slack(geometry), np.ones(39, bool), out
    )  # as plain Python
    assert (exact(sps, geometry, within(box, rng)) <= lowered * out[:, 0]).all()


def forms_at(forms, z):
    """|z|² + w' S w, which is each copy's squared ceiling: (points, copies)."""
    w = np.c_[np.ones(len(z)), z]
    return np.sum(w @ forms * w, axis=2).T + np.sum(z**2, axis=1, keepdims=True)


def far_field(lowered, *case):
    """Its quadric scales the copy's squared residuals, so the ceiling on |P ε| is worked out."""
    rng, sps, geometry = draw(*case)
    if not geometry or (field := far.FarField(geometry)).obstacle:
        return
    na, scale = geometry.na, 10 ** rng.uniform(-1, 2, (40, 1))
    table = field.table(geometry.a(rng.normal(size=na) * 10 ** rng.uniform(-1, 1)), 0.995, COPIES)
    z = rng.normal(size=(40, geometry.d)) * scale
    z[:20, :na] = table.filters.origin + z[:20, :na] / 10
    forms = table.forms(10 ** rng.uniform(-2, 0))
    kept, allowed = (
        forms_at(own, z) - forms_at(0 * own, z) for own in (table.squares, forms + table.squares)
    )
    squares = (
        geometry.squares + np.sum(z**2, axis=1, keepdims=True) - kept * geometry.squares / allowed
    )
    assert not (exact(sps, geometry, z) > lowered * np.sqrt(squares)).any()  # NaN claims nothing


def contracted(lowered, *case):
    rng, sps, geometry = draw(*case)
    if not geometry:
        return
    d, na = geometry.d, geometry.na
    centre, reach = rng.normal(size=d) * 10 ** rng.uniform(-1, 0.8), 10 ** rng.uniform(-1, 1)
    units = rng.uniform(0.3, 1, d)
    table = contraction.table(geometry, centre, units, COPIES)
    x = rng.normal(size=(30, d)) * 10 ** rng.uniform(-2, 0, d)
    x *= reach / np.linalg.norm(x, axis=1, keepdims=True)
    steps = units * x
    rests = [table.rests(reach, np.linalg.norm(table.filters.to_u @ own[:na])) for own in steps]
    ceilings = lowered * np.sqrt(forms_at(table.forms, centre + steps) + rests)
    assert not (exact(sps, geometry, centre + steps) > ceilings).any()


def lengths_in_a_cell(lowered, *case):
    """Of the contraction's x and u, at the points of a box that are within a copy's reach."""
    rng, _, geometry = draw(*case)
    if not geometry:
        return
    d, na = geometry.d, geometry.na
    centre, units = rng.normal(size=d), rng.uniform(0.3, 1, d)
    table = contraction.table(geometry, centre, units, COPIES[:1])
    box = rng.normal(size=d) + [[-1], [1]] * 10 ** rng.uniform(-1, 0.5, d)
    z = within(box, rng, 60)
    reach = np.quantile(np.linalg.norm(z, axis=1), rng.uniform(0.3, 1), keepdims=True)
    tops, alive = np.full((1, 2 * d + 1), np.inf), np.ones((1, 1), bool)
    x, u = narrowing.lengths(table, cells.Cells(box[None], tops, np.zeros(1), alive), None, reach)
    steps = z[np.linalg.norm(z, axis=1) <= reach] - centre
    assert np.linalg.norm(steps / units, axis=1).max() <= lowered * x[0] + 1e-12
    assert np.linalg.norm(steps[:, :na] @ table.filters.to_u.T, axis=1).max() <= u[0] + 1e-12


def random_quadrics(rng, d, wild=0):
    """Ellipsoids near the unit ball, but for the first `wild` axes."""
    forms = rng.normal(size=(8, d + 1, d + 1)) * 0.15 + np.diag([1.0, *[-1.0] * d])
    forms[:, range(1, wild + 1), range(1, wild + 1)] += rng.random((8, wild)) * 1.5
    return quadrics.symmetric(forms)


def kept_up(forms, z):
    return np.nonzero(forms_at(forms, z) >= np.sum(z**2, axis=1, keepdims=True))


def ellipsoids(lowered, orders, n, noise, extras, seed):
    rng, d = np.random.default_rng(seed), sum(orders)
    forms, z = random_quadrics(rng, d), rng.uniform(-2, 2, (4000, d))
    reaches = quadrics.Ellipsoids(forms, np.eye(d)).reaches()
    point, copy = kept_up(forms, z)
    values = np.c_[np.linalg.norm(z, axis=1), z][point]
    assert (values <= np.minimum(reaches, lowered * reaches)[copy]).all()


def slices(lowered, orders, n, noise, extras, seed):
    rng, na, d = np.random.default_rng(seed), orders[0], sum(orders)
    box = rng.normal(size=na) / 2 + [[-1], [1]] * 10 ** rng.uniform(-2, 0, na)
    forms, centre = random_quadrics(rng, d, na), rng.normal(size=d) / 2
    z = np.c_[rng.uniform(*box, (4000, na)), rng.uniform(-2, 2, (4000, d - na))]
    own, (point, copy) = quadrics.Slices(forms, na), kept_up(forms, z)
    tops = np.c_[own.distances(box[None], centre), own.deltas(box[None])[:, 0]]
    values = np.c_[np.linalg.norm(z - centre, axis=1), -z[:, na:], z[:, na:]][point]
    assert own.holds(box[None])[copy].all()
    assert (values <= np.minimum(tops, lowered * tops)[copy]).all()


def quadric_on_a_box(lowered, orders, n, noise, extras, seed):
    rng, d = np.random.default_rng(seed), sum(orders)
    box = rng.normal(size=d) + [[-1], [1]] * 10 ** rng.uniform(-2, 0, d)
    forms, rests, out = random_quadrics(rng, d), rng.random(8), np.empty((8, d + 3))
    quadrics.ceilings(forms, rests, box, np.ones(8, bool), out)
    assert (forms_at(forms, within(box, rng)) + rests <= (lowered * out[:, 0]) ** 2 + 1e-12).all()


def tensors(lowered, orders, n, noise, extras, seed):
    rng = np.random.default_rng(seed)
    tensor = rng.normal(size=(1, *rng.integers(1, 4, 3)))
    vectors = [rng.normal(size=(500, size)) for size in tensor.shape[1:]]
    units = (own / np.linalg.norm(own, axis=1, keepdims=True) for own in vectors)
    ceiling = quadrics.tensor_norm(tensor, 1 + seed % 3)[0] + 1e-12
    assert np.einsum("ijk,pi,pj,pk->p", tensor[0], *units).max() <= lowered * ceiling


def distance_from_a_centre(lowered, orders, n, noise, extras, seed):
    rng, d = np.random.default_rng(seed), sum(orders)
    box, tops = np.sort(rng.normal(size=(2, d)), axis=0), np.full((1, 2 * d + 1), 2 * rng.random())
    z = np.r_[within(box, rng).clip(*box), rng.uniform(*box, (2000, d))]
    if len(z := z[np.linalg.norm(z, axis=1) <= tops[0, 0]]):
        own = cells.Cells(box[None], tops, np.zeros(1), np.ones((1, 1), bool)).trimmed()
        assert ((own.boxes[0, 0] <= z) & (z <= own.boxes[0, 1])).all()
        centre = rng.normal(size=d)
        assert np.linalg.norm(z - centre, axis=1).max() <= lowered * own.radius(centre) + 1e-12


def box_and_ball(lowered, orders, n, noise, extras, seed):
    rng, d = np.random.default_rng(seed), sum(orders)
    box, radius = np.sort(rng.normal(size=(2, d)), axis=0), 2 * rng.random()
    directions = rng.normal(size=(2 * d, d))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    open_ = np.full((1, 2 * d + 1), np.inf)
    tops = cells.tightened(open_, box[None], np.array([radius]), directions, np.empty((0, 1)))[0]
    z = np.r_[within(box, rng), rng.uniform(*box, (2000, d))]
    z = z[np.linalg.norm(z, axis=1) <= radius]
    values = np.c_[np.linalg.norm(z, axis=1), z @ directions.T]
    assert (values <= np.minimum(tops, lowered * tops) + 1e-12).all()


CEILINGS = {
    near_field: [*ARX, (0, 2)],
    far_field: ARX,
    contracted: [*ARX, (0, 1), (0, 3), (4, 2)],
    lengths_in_a_cell: ARX,
    ellipsoids: ARX,
    slices: ARX,
    quadric_on_a_box: ARX,
    tensors: ARX,
    distance_from_a_centre: ARX,
    box_and_ball: ARX,
}


def search(check, lowered, examples):
    @settings(max_examples=examples, phases=[Phase.generate], report_multiple_bugs=False)
    @given(
        st.sampled_from(CEILINGS[check]),
        st.sampled_from([8, 12, 25, 60, 200]),
        st.sampled_from(list(DRAWS)),
        st.integers(0, 7),
        st.integers(0, 10**6),
    )
    def holds(orders, n, noise, extras, seed):
        with np.errstate(all="ignore"):
            check(lowered, orders, n, noise, extras, seed)

    holds()


@pytest.mark.parametrize("examples", [25, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("check", CEILINGS)
def test_no_ceiling_is_exceeded(check, examples):
    search(check, 1.0, examples)


@pytest.mark.parametrize("check", CEILINGS)
def test_a_ceiling_that_is_five_percent_too_low_is_caught(check):
    with pytest.raises(AssertionError):
        search(check, 0.95, 25)


@pytest.mark.parametrize(("n", "scale"), [(60, 1), (300, 4)])
def test_the_contractions_rest_is_needed_and_bounds_its_polynomial(n, scale):
    """The polynomial of the argument, worked out with dense matrices."""
    rng, sps, geometry = draw((2, 2), n, "laplace", 1, 3)
    n, d, na, copy = geometry.n, geometry.d, geometry.na, COPIES[:1]
    centre, alpha = rng.normal(size=d), next(geometry.signs(copy, 1))
    units = rng.uniform(0.3, 1, d)
    table = contraction.table(geometry, centre, units, copy)
    channels = np.r_[[np.r_[1, centre] @ geometry.channels], units[:, None] * geometry.channels[1:]]
    (basis,), (e,), _ = contraction._regressors(
        geometry, table.filters, units, (1 - alpha[:, None]) * channels
    )
    each = table.filters.apply(np.eye(n)[None])[0].mT
    f, needed = basis @ (alpha[0] * channels[0]), 0
    for _ in range(200):
        x, change = (scale * rng.normal(size=d) * 10 ** rng.uniform(-1, 0.3) for _ in range(2))
        u = table.filters.to_u @ (units * x)[:na]
        g, own = np.tensordot(u, each, 1), np.tensordot(x, e, (0, 1))
        mixing = own @ basis.T
        new, gamma = own - mixing @ basis, change + (f + change)[:na] @ mixing
        eta = alpha[0] * (np.r_[1, x] @ channels) - (f + gamma) @ basis - f[:na] @ new
        once, twice = eta @ g, eta @ g @ g
        v = new @ eta - own @ once + mixing @ basis @ twice
        value = geometry.squares - eta @ eta + twice @ twice + 2 * v @ change[:na]
        value += 2 * (twice - once) @ (f[:na] @ own)
        regressors = basis.copy()
        regressors[:na] += np.linalg.solve(np.eye(n) + g, own.T).T
        residual = alpha[0] * (np.r_[1, x] @ channels) - (f + change) @ regressors
        assert geometry.squares - residual @ residual <= value + 1e-9
        w = np.r_[1, centre + units * x]
        assert value <= w @ table.forms[0] @ w + table.rests(*map(np.linalg.norm, (x, u)))[0]
        fitted = exact(sps, geometry, w[None, 1:])[0, 0] ** 2 - w[1:] @ w[1:]
        needed += fitted > w @ table.forms[0] @ w
    assert needed > 20


@pytest.mark.parametrize("seed", range(6))
def test_each_norm_of_the_contraction_bounds_its_term(seed):
    """With dense matrices, at unit x, u and γ. The terms are as the comments of `Norms` say."""
    rng, _, geometry = draw((2, 1), 16, "laplace", 0, seed)
    n, d, na, copy = geometry.n, geometry.d, geometry.na, COPIES[:1]
    centre, units, alpha = rng.normal(size=d), rng.uniform(0.3, 1, d), next(geometry.signs(copy, 1))
    table = contraction.table(geometry, centre, units, copy)
    channels = np.r_[[np.r_[1, centre] @ geometry.channels], units[:, None] * geometry.channels[1:]]
    flipped, errors = (1 - alpha[:, None]) * channels, alpha * channels
    (basis,), (e,), _ = contraction._regressors(geometry, table.filters, units, flipped)
    each, f = table.filters.apply(np.eye(n)[None])[0].mT, basis @ errors[0]
    greatest = {}
    for _ in range(1500):
        x, u, gamma, j = (v / np.linalg.norm(v) for v in map(rng.standard_normal, (d, na, d, na)))
        g, own = np.tensordot(u, each, 1), np.tensordot(x, e, (0, 1))
        mixing, e_f = own @ basis.T, f[:na] @ own
        new, square = own - mixing @ basis, mixing[:, :na]
        one, in_x, in_g = errors[0] - f @ basis, x @ errors[1:] - f[:na] @ new, -gamma @ basis
        terms = {
            "slope": basis @ in_x + np.pad(new @ one, (0, d - na)),
            "uxx": 2 * in_x @ g @ e_f,
            "uxg": 2 * in_g @ g @ e_f,
            "uux": 2 * one @ g @ g @ e_f,
            "v_x": new @ one,
            "v_xx": new @ in_x,
            "v_xg": new @ in_g,
            "v_ux": one @ g @ own.T,
            "v_uxx": in_x @ g @ own.T,
            "v_uxg": in_g @ g @ own.T,
            "f_twice": one @ g @ g @ basis.T,
            "mixing": j @ mixing,
            "own_mixing": j @ square,
            "own_mixing_f": f[:na] @ square,
            "own_mixing_v": square @ new @ one,
            "shrinking": j @ square @ j,
            "twice_1": one @ g @ g,
            "twice_x": in_x @ g @ g,
            "twice_g": in_g @ g @ g,
            "e_f": e_f,
        }
        greatest = {k: max(greatest.get(k, 0), np.linalg.norm(term)) for k, term in terms.items()}
    for name, (norm,) in table.norms._asdict().items():
        assert greatest[name] <= norm + 1e-9, name
        if name not in ("twice_x", "twice_g"):  # which allow for G's greatest gain
            assert greatest[name] >= norm / 5 - 1e-9, name


def test_the_rest_is_attained_where_all_that_mixes_lies_along_one_line():
    """B = -0.6 x, v = 0.5 x, f = 2 and K = 0.7, at x = 1. Every other norm is zero."""
    mixing = {"own_mixing": 0.6, "own_mixing_f": 1.2, "own_mixing_v": 0.3, "shrinking": 0.6}
    sizes = dict.fromkeys(contraction.Norms._fields, 0.0) | mixing | {"v_x": 0.5, "slope": 0.7}
    norms = contraction.Norms(**{name: np.array([size]) for name, size in sizes.items()})
    table = contraction.Table(np.zeros(1), np.ones(1), None, np.zeros((1, 2, 2)), norms)
    gamma = np.linspace(-5, 5, 100_001)
    delta = (2 + gamma) / (1 - 0.6) - (2 + gamma)
    value = 2 * 0.7 * gamma - gamma**2 + 2 * 0.5 * delta
    assert table.rests(1.0, 0.0)[0] + 0.7**2 == pytest.approx(value.max())
