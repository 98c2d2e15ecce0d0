import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sps_core import SPS, ArxData, methods
from systems import PAPER, record

Y, U = record(59, **PAPER)
DAYS = pd.date_range("2024-01-01", periods=60)
EVEN = {
    "numbers": pd.RangeIndex(10, 130, 2),
    "rounded seconds": pd.Index(np.round(np.arange(60) / 3, 2)),
    "days": DAYS,
    "months": pd.DatetimeIndex(list(pd.date_range("2024-01-01", periods=60, freq="MS"))),
    "quarters": pd.period_range("2000Q1", periods=60, freq="Q"),
    "hours across a change of clocks": pd.date_range("2024-03-30", periods=60, freq="h", tz="CET"),
    "working days": pd.bdate_range("2024-01-01", periods=60),
    "text": DAYS.strftime("%Y-%m-%d"),
    "years and months": pd.MultiIndex.from_product([range(2000, 2005), range(12)]),
    "one rig": pd.MultiIndex.from_product([["A"], DAYS]),
}


@pytest.mark.parametrize("kind", EVEN)
def test_an_index_that_rises_evenly_changes_nothing(kind):
    frame = pd.DataFrame({"y": Y, "u": U}, EVEN[kind])
    assert np.array_equal(ArxData(frame.y, frame[["u"]]).estimate, ArxData(Y, U).estimate)
    with pytest.raises(ValueError, match=r"runs backwards|rising order"):
        ArxData(frame.y[::-1], frame.u[::-1])


@pytest.mark.parametrize("kind", ["numbers", "days", "quarters", "text", "one rig"])
@pytest.mark.parametrize("every", [3, 5, 40])
def test_an_index_with_gaps_is_refused(kind, every):
    frame = pd.DataFrame({"y": Y, "u": U}, EVEN[kind])[np.arange(60) % every < every - 1]
    for y, u in ((frame.y, frame.u), (frame.y.to_numpy(), frame.u)):
        with pytest.raises(ValueError, match="an unusual step"):
            ArxData(y, u)


@pytest.mark.parametrize(
    "index", [DAYS[:30].repeat(2), pd.MultiIndex.from_product([["A", "B"], DAYS[:30]])]
)
def test_two_records_in_one_are_refused(index):
    with pytest.raises(ValueError, match="more than once"):
        ArxData(pd.Series(Y, index), U)


def test_signals_with_different_indexes_are_not_paired_by_position():
    frame = pd.DataFrame({"y": Y, "u": U})
    for y, u in ((frame.y, frame.u), (frame.y.to_xarray(), frame.u.to_xarray())):
        with pytest.raises(ValueError, match=r"1 stands beside 0; .* delay with nk"):
            ArxData(y[1:], u[:-1])
    with pytest.raises(ValueError, match="y and reference have different indexes"):
        methods.IvSps()(ArxData(frame.y[1:], frame.u[1:]), [0, 0], reference=frame.u[:-1])


def test_a_labelled_theta_is_read_by_its_labels_everywhere():
    sps = SPS(data := ArxData(Y, U), rng=0)
    series = pd.Series({"b1": 1.0, "a1": -0.7})
    uses = [sps.rank, sps.statistics, data.ellipsoid().statistic, sps.region().radius]
    for use in [*uses, lambda theta: methods.Sandwich()(data, theta)]:
        for theta in (series, xr.DataArray(series), pd.Series([-0.7, 1.0])):
            np.testing.assert_array_equal(use(theta), use([-0.7, 1.0]))
        with pytest.raises(ValueError, match="labelled b, a, but the parameters are a1, b1"):
            use(pd.Series({"b": 1.0, "a": -0.7}))
    assert sps.contains(pd.DataFrame([series, 2 * series])).tolist() == [True, False]


def test_a_time_coordinate_counts_although_it_is_no_index():
    with pytest.raises(ValueError, match="runs backwards"):
        ArxData(xr.DataArray(Y, dims="sample", coords={"time": ("sample", DAYS[::-1])}), U)
