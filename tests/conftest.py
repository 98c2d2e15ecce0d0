import gc
import os
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from sps_core.compiler.threads import ONE_THREAD
from sps_workflow import cli, progress

os.environ.update(ONE_THREAD)
gc.set_threshold(100_000)  # as in the command: compiling makes many objects and little garbage
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture
def sps(capsys, monkeypatch):
    """Run an `sps` command in this process; gives its `status`, `out` and `err`."""
    monkeypatch.setattr(progress, "_PATIENCE", 1e6)  # so that `err` does not depend on the clock

    def run(*arguments):
        capsys.readouterr()
        status = cli.execute([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return SimpleNamespace(status=status, out=captured.out, err=captured.err)

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """For `--dist loadgroup`. A file's tests share fixtures and kernels, unlike the manual's."""
    for item in (item for item in items if item.path.name != "test_manual.py"):
        item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs every service, so a skip there means that one is broken."""
    report = yield
    if report.skipped and os.environ.get("SPS_FORBID_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped although SPS_FORBID_SKIPS is set: {report.longrepr}"
    return report
