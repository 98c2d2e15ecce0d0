import os
import subprocess
import sys

PROGRAM = """
import numpy as np
import sps_core
try:
    sps_core.SPS(sps_core.ArxData(*np.random.default_rng(0).normal(size=(2, 50))), rng=0).region()
except OSError as error:
    assert error.__context__ is None
    print(error)
"""


def test_without_the_jit_the_package_imports_and_a_kernel_says_what_to_unset():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", PROGRAM]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    (message,) = run.stdout.splitlines()
    assert "unset NUMBA_DISABLE_JIT" in message
