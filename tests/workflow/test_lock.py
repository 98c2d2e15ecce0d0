import errno
import fcntl
import threading
import time

import pytest

from sps_workflow.cube import lock
from sps_workflow.cube.storage import Storage
from support import assert_same_results, campaign, fill, wait_for


@pytest.fixture(params=[None, errno.ENOSYS, errno.ENOLCK], ids=["flock", "ENOSYS", "ENOLCK"])
def storage(request, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(request.param, "no locks here")

    if request.param:
        monkeypatch.setattr(fcntl, "flock", refuse)
    for name, seconds in (("RENEWAL", 0.02), ("ABANDONED", 1.0), ("QUIET", 0.1)):
        monkeypatch.setattr(lock, f"_{name}_SECONDS", seconds)
    return Storage(tmp_path / "c")


@pytest.mark.slow
def test_a_living_holder_keeps_the_lock_and_the_other_says_that_it_waits(storage, caplog):
    events = []

    def second():
        with lock.locked(storage):
            events.append("second")

    with lock.locked(storage):
        (thread := threading.Thread(target=second)).start()
        wait_for(lambda: "waiting for another command's lock" in caplog.text)
        time.sleep(1.3)  # longer than an abandoned lease lasts
        events.append("first")
    thread.join()
    assert events == ["first", "second"]


@pytest.mark.slow
def test_what_a_killed_holder_leaves_does_not_stop_the_next_run(storage, tmp_path):
    storage.put(lock.LOCK, b"")
    storage.put(lock.LEASE, b"of a dead command")
    loaded = campaign(n=12, region=None)
    assert_same_results(fill(loaded, storage.path), fill(loaded, tmp_path / "clean"))
