"""Random bits that are made by a short cut must be those of the libraries."""

import subprocess
import sys

import numpy as np
import pytest

from sps_core.models import signs


@pytest.mark.slow
def test_a_region_of_four_parameters_does_not_import_scipy_stats():
    code = (
        "import sys, numpy, sps_core as s\n"
        "y, u = numpy.random.default_rng(0).normal(size=(2, 200))\n"
        "print(s.SPS(s.ArxData(y, u, 2, 2), rng=0).region().volume, *sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    volume, *modules = run.stdout.split()
    assert float(volume) > 0
    assert "scipy.stats" not in modules


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.Philox, np.random.MT19937])
def test_signs_are_the_generators_whole_numbers_and_leave_it_as_they_would(kind):
    ours, plain = np.random.Generator(kind(1)), np.random.Generator(kind(1))
    assert ours.integers(9, dtype=np.uint32) == plain.integers(9, dtype=np.uint32)  # half a word
    words = plain.integers(2**64, size=(7, 2), dtype=np.uint64)
    assert np.array_equal(signs.draw(ours, 7, 100), signs.from_words(words))
    assert np.array_equal(ours.permutation(100), plain.permutation(100))
