"""Arguments that would otherwise give a plausible wrong answer."""

import control
import numpy as np
import pytest
from scipy import signal

from sps_core import choose_q, methods
from sps_core.models.linear.systems import ratio_of
from systems import PAPER, method


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda region: region.mesh(0), "size must be at least 1"),
        (lambda region: region.mesh(2.5), "size must be an integer"),
        (lambda region: region.mesh(10**6), "past the limit"),
        (lambda region: region.projection(0, 0), "two different places"),
        (lambda region: region.projection(1, -1), "two different places"),
        (lambda region: region.projection(0, 2), "two different places"),
        (lambda region: region.projection("a1", "b1"), "i must be an integer"),
        (lambda region: region.projection(0, 1, 0), "corners must be at least 1"),
        (lambda region: choose_q(0.95, 100.5), "m must be an integer"),
        (lambda region: choose_q(0.95, -100), "m must be at least 1"),
    ],
)
def test_a_bad_count_or_place_is_refused(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call(method(40, **PAPER).region(16))


def test_a_denominator_is_not_ignored():
    data, own = method(40, **PAPER).data, methods.ClosedLoopSps()
    with pytest.raises(ValueError, match="needs the controller's numerator"):
        own(data, data.estimate, denominator=[1.0, -0.5])
    with pytest.raises(ValueError, match="needs the controller's numerator"):
        own.region(data, denominator=[2.0])


@pytest.mark.parametrize("library", [signal.StateSpace, control.ss])
@pytest.mark.parametrize("gain", [1.0, 1e-7])
@pytest.mark.parametrize("delay", [1, 2, 5])
def test_a_state_space_keeps_its_delay_in_any_coordinates(library, gain, delay):
    rng = np.random.default_rng(delay)
    bottom = np.pad([1.0, -1.5, 0.7], (0, delay - 1))
    a, b, c, d = signal.tf2ss([1.0, 0.5], bottom)
    for change in (np.eye(len(a)), *rng.normal(size=(20, *a.shape))):
        back = np.linalg.inv(change)
        found = ratio_of(library(change @ a @ back, change @ b, gain * c @ back, d, dt=1))
        assert (found.nk, len(found.a), len(found.b)) == (delay, 2, 2)
        assert [*found.a, *found.b / gain] == pytest.approx([-1.5, 0.7, 1.0, 0.5])
