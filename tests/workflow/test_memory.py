import os
import platform
import subprocess
import sys

import pytest

PROGRAM = """
import resource
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.measures import MEASURES
from sps_workflow.simulation import Paths

noise = {"laplace": {"kind": "laplace", "variance": 0.1}}
tables = {"system": {"a": [-0.7], "b": []}}
campaign = Campaign.from_dict({"n": 4000, "m": 100, "replicates": 16, "noise": noise} | tables)
paths = Paths.of(campaign, Scenario("laplace", 4000, 100))
for _ in range(5):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    MEASURES["runs"].compute(paths, range(16))
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
@pytest.mark.parametrize(
    "variables", [{}, {"MALLOC_TRIM_THRESHOLD_": "65536"}], ids=["plain", "dask"]
)
def test_a_later_batch_faults_in_no_new_memory(variables):
    """Its arrays take over a thousand pages. Dask's nanny sets that variable for its workers."""
    command = [sys.executable, "-c", PROGRAM]
    run = subprocess.run(command, env=os.environ | variables, capture_output=True, check=True)
    assert int(run.stdout) < 200
