import subprocess
import sys

import numpy as np
import pytest

from sps_core.compiler import philox

KEY = [2**64 - 3, 0x0123456789ABCDEF]
LAWS = {
    "random": (),
    "standard_normal": (),
    "normal": (0.0, 0.3),
    "laplace": (0.0, 0.7),
}


def generator(replicate):
    key, counter = (np.array(words, np.uint64) for words in (KEY, [0, 0, 0, replicate]))
    return np.random.Generator(np.random.Philox(key=key, counter=counter))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("n", "count"), [(1, 50), (7, 3000), (400, 3000), (300_001, 3)])
def test_draws_are_numpys_bit_for_bit(law, n, count):
    replicates = [2**63, *range(count)]
    drawn = getattr(philox.Generators(KEY, replicates), law)(*LAWS[law], n)
    expected = np.array([getattr(generator(r), law)(*LAWS[law], n) for r in replicates])
    assert drawn.tobytes() == expected.tobytes()


WITHOUT_LAYERS = """
import sys, numba, numba.np.random._constants
numba.njit(lambda: 0)()  # Numba's own imports of the module are done after this
{hide}
from sps_core.compiler import philox
assert not philox._HAS_LAYERS
for law, arguments in {laws}.items():
    drawn = getattr(philox.Generators({key}, {replicates}), law)(*arguments, {n})
    sys.stdout.buffer.write(drawn.tobytes())
"""


@pytest.mark.parametrize(
    "hide",
    [
        "del numba.np.random._constants; sys.modules['numba.np.random._constants'] = None",
        "del numba.np.random._constants.ki_double",
    ],
    ids=["module", "table"],
)
def test_draws_are_numpys_without_numbas_private_tables(hide):
    replicates, n = [2**64 - 1, 7, 0], 5000
    code = WITHOUT_LAYERS.format(hide=hide, laws=LAWS, key=KEY, replicates=replicates, n=n)
    run = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True)
    expected = [getattr(generator(r), law)(*LAWS[law], n) for law in LAWS for r in replicates]
    assert run.stdout == np.array(expected).tobytes()


def test_words_are_numpys():
    expected = [generator(r).bit_generator.random_raw(11) for r in (5, 0)]
    assert np.array_equal(philox.Generators(KEY, [5, 0]).random_raw(11), expected)


@pytest.mark.skipif(not philox._HAS_LAYERS, reason="Numba has moved its ziggurat tables")
def test_a_law_that_runs_out_of_words_starts_again():
    generators = philox.Generators(KEY, range(9))
    scarce = generators._transform(philox._normal, 5000, spare=0)
    assert np.array_equal(scarce, generators.standard_normal(5000))
    words, values = np.array([[0, 2**62]], np.uint64), np.empty((1, 1))
    assert philox._laplace(words, values)  # NumPy too passes over a zero
    assert values[0, 0] == np.log(0.5)
    assert not philox._laplace(words, np.empty((1, 2)))
