import pytest

from audit.campaigns import ORDERS, awkward
from audit.comparison import AGREES, DIFFERS, audit

QUICK = [(1, 1), (0, 2), (1, 0)]  # orders whose kernels other tests compile anyway
SLIVER = 306  # Θ_c leaves so little of this region that one search finds it empty


@pytest.mark.parametrize(
    ("number", "orders"),
    [(number, QUICK) for number in range(8)]
    + [pytest.param(number, ORDERS, marks=pytest.mark.slow) for number in [*range(8), SLIVER]],
)
@pytest.mark.slow
def test_an_awkward_campaign_agrees_with_the_slow_computation(number, orders):
    checks = audit(awkward(number, orders))
    assert [check for check in checks if check.outcome == DIFFERS] == []
    assert any(check.outcome == AGREES for check in checks)


def test_the_audit_sees_an_ellipsoid_that_is_not_cut(monkeypatch):
    monkeypatch.setattr("sps_core.regions.ellipsoid._share", lambda *_: 1.0)
    values = awkward(0, [(1, 0)]) | {"n": 25, "system": {"a": [-0.99]}}
    assert "ellipsoid_volume_cut" in [c.figure for c in audit(values) if c.outcome == DIFFERS]
