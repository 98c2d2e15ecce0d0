"""Several hosts, as private network namespaces that are joined by cables and reach nothing else."""

import os
import shutil
import subprocess
import sys

import pytest

from queues import stand_ins, with_profile
from sps_workflow.execution.workers.backlog import Backlog
from support import COMMAND, assert_same_results, messages, wait_for

ADDRESS = "tcp://10.0.0.1:8786"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Hosts:
    """Host 0 has the scheduler, and a cable to each of the others."""

    def __init__(self, trial, count):
        self.trial, self.holders = trial, []
        for _ in range(count):
            holder = trial.launch(program=["unshare", "--net", "sh", "-c", "echo; exec sleep 900"])
            holder.stdout.readline()
            self.holders.append(holder.pid)
        self.ip(0, "link add hub type bridge", "addr add 10.0.0.1/24 dev hub", "link set hub up")
        for host, pid in enumerate(self.holders):
            self.ip(host, "link set lo up")
            if host:
                self.ip(0, f"link add to{host} type veth peer name eth netns {pid}")
                self.ip(0, f"link set to{host} master hub up")
                self.ip(host, f"addr add 10.0.0.{host + 1}/24 dev eth", "link set eth up")

    def on(self, host):
        return ["nsenter", f"--target={self.holders[host]}", "--net"]

    def ip(self, host, *commands):
        for command in commands:
            subprocess.run([*self.on(host), "ip", *command.split()], check=True)

    def cable(self, host, *, whole):
        self.ip(0, f"link set to{host} {'master hub' if whole else 'nomaster'}")

    def dask(self, host, *words, **variables):
        words = [
            *words,
            "--host",
            f"10.0.0.{host + 1}",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        program = [*self.on(host), sys.executable, "-m", "dask"]
        return self.trial.launch(*words, program=program, env=os.environ | variables, **QUIET)

    def worker(self, host, **variables):
        return self.dask(host, "worker", ADDRESS, "--no-nanny", "--nthreads=1", **variables)

    def run(self, host, **variables):
        knock = [*self.on(host), "bash", "-c", "echo > /dev/tcp/10.0.0.1/8786"]
        wait_for(lambda: not subprocess.run(knock, **QUIET).returncode)
        arguments = self.trial.arguments("run", "--scheduler", ADDRESS)
        return self.trial.launch(
            *arguments, program=[*self.on(host), *COMMAND], env=os.environ | variables
        )


@pytest.fixture
def hosts(trial):
    if not shutil.which("ip") or subprocess.run(["unshare", "--net", "true"], **QUIET).returncode:
        pytest.skip("several hosts need iproute2, root, and the right to make namespaces")
    return Hosts(trial, 3)


@pytest.mark.slow
def test_a_worker_that_was_cut_off_comes_back_to_write_a_finished_block(trial, hosts):
    def chunks():
        return {path: path.stat().st_mtime_ns for path in trial.out.glob("*/status/c/*/*/*/[0-9]")}

    trial.hold()
    hosts.dask(0, "scheduler", DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP="11s")
    hosts.worker(1, DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP="600s")
    command = hosts.run(0)
    wait_for(lambda: command.poll() is not None or list(trial.folder.glob("held-*")))
    assert command.poll() is None, command.communicate()
    hosts.cable(1, whole=False)
    hosts.worker(2, NEVER_HELD="1")
    assert command.wait(timeout=180) == 0, command.communicate()
    assert_same_results(trial.out, trial.expected)
    finished = chunks()
    hosts.cable(1, whole=True)
    trial.release()
    wait_for(lambda: chunks() != finished, seconds=30)
    assert_same_results(trial.out, trial.expected)


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["dies", "is cut off"])
def test_a_lost_scheduler_gets_one_line(trial, hosts, fate):
    trial.hold()
    scheduler = hosts.dask(0, "scheduler")
    hosts.worker(1)
    command = hosts.run(2, DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP="11s")
    wait_for(lambda: command.poll() is not None or list(trial.folder.glob("held-*")))
    assert command.poll() is None, command.communicate()
    scheduler.kill() if fate == "dies" else hosts.cable(2, whole=False)
    message = command.communicate(timeout=180)[1]
    lines = messages(message)
    assert (command.returncode, len(lines), "run again to resume" in message) == (1, 1, True), (
        message
    )


@pytest.mark.slow
def test_without_a_default_route_dask_says_nothing_of_a_public_address(trial, hosts, monkeypatch):
    stand_ins(monkeypatch, trial.folder.parent / "queue").joinpath("fate").write_text("run")
    arguments = with_profile(trial, "run", "lsf")
    profile = trial.folder / "site.toml"
    profile.write_text(profile.read_text().replace('interface = "lo"', ""))
    named = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "sh"]
    command = trial.launch(*arguments, program=[*hosts.on(1), *named, *COMMAND])
    message = command.communicate(timeout=180)[1]
    assert (command.returncode, "8.8.8.8" in message) == (0, False), message
    assert "name the cluster's network with `interface`" in message


@pytest.mark.parametrize(("threads", "seconds"), [(2, 1), (1000, 10)])
def test_tasks_grow_with_the_pool_and_shrink_at_the_end(threads, seconds):
    blocks = range(200 * threads)
    backlog, tasks = Backlog(dict.fromkeys(blocks, 0.5)), []
    while backlog:
        tasks.append(backlog.take(threads))
    assert [block for task in tasks for block in task] == list(blocks)
    assert len(tasks[0]) == 2 * seconds
    assert max(map(len, tasks[-threads:])) == 2
