"""A first job does not wait for the compiler, and leaves one process to fill the cache."""

import fcntl
import json
import os
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from sps_core.compiler import ahead, behind
from sps_core.compiler.jit import Kernel, kernel, kernels_at
from sps_core.models.arx.kernels.comparison import specialise
from support import COMMAND
from systems import PAPER, record


@pytest.fixture
def started(monkeypatch, tmp_path):
    """The addresses given to each process that would have been started, with an empty cache."""
    calls = []
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(behind, "start_compiling", lambda given, _: calls.append(given))
    return calls


@pytest.fixture
def total():
    @kernel
    def total(n: int) -> int:
        result = 0
        for i in range(n):
            result += i
        return result

    return total


def test_a_small_job_compiles_nothing_and_asks_for_what_it_missed(started, total):
    with behind.compiled_behind():
        assert total(5) == 10
    assert not total.is_cached()
    assert started == [[total.address, "sps_core"]]


def test_a_large_job_compiles(started, total):
    with behind.compiled_behind():
        assert total(10**9) == 10**9 * (10**9 - 1) // 2
    assert total.is_cached()


def test_a_job_that_misses_nothing_or_fails_leaves_no_process(started, total):
    with pytest.raises(ZeroDivisionError), behind.compiled_behind():
        total(5) / 0
    assert Kernel.stand_in is None
    total.compiled  # noqa: B018
    with behind.compiled_behind():
        assert total(5) == 10
    assert started == []


def test_no_second_process_joins_one_that_is_at_work(started, total):
    with (behind.cache_folder() / behind.LOCK).open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with behind.compiled_behind():
            assert total(5) == 10
    assert started == []


def test_no_process_compiles_what_could_not_be_kept(started, total, monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    with behind.compiled_behind():
        assert total(5) == 10
    assert started == []


def test_a_kernel_that_another_process_is_compiling_is_awaited(started, total, monkeypatch):
    polls = []
    process = SimpleNamespace(
        poll=lambda: 0 if len(polls) == 2 else polls.append(total.is_cached())
    )
    monkeypatch.setitem(ahead._FIRST_MODULES, total.function.__module__, process)
    with behind.compiled_behind():
        assert total(10**9) > 0
    assert polls == [False, False]


def test_an_address_finds_its_kernel():
    for each in specialise(2, 3), *kernels_at("sps_core.proofs"):
        assert kernels_at(each.address) == [each]
    assert specialise(2, 3) not in kernels_at("sps_core")


@pytest.mark.slow
def test_a_first_command_gives_what_a_later_one_does(tmp_path):
    np.savetxt(data := tmp_path / "data.txt", np.c_[record(200, **PAPER)], header="y u")
    cache = tmp_path / "cache"

    def region():
        command = [
            *COMMAND,
            "region",
            data,
            "--output=y",
            "--input=u",
            "--na=1",
            "--nb=1",
            "--json",
        ]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        return json.loads(done.stdout)

    def entries():
        with next(cache.rglob(behind.LOCK)).open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return {path.name: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}

    first = region()
    assert not list(cache.rglob("*compare*.nbc"))
    kept = entries()
    assert all(any(name in entry for entry in kept) for name in ("compare", "_refine", "_project"))
    later = region()
    assert entries() == kept
    assert first["estimate"] == later["estimate"]
    for key in "bounds", "volume", "proved_bounds":
        np.testing.assert_allclose(first[key], later[key], 1e-9)
