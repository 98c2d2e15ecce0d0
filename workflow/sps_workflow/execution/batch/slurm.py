"""Slurm's own commands."""

import shutil
import subprocess

from sps_workflow.errors import ExecutionError


def require(command: str) -> None:
    if not shutil.which(command):
        raise ExecutionError(f"{command} is not on PATH; run this on the cluster's login node")


def sbatch(script: str, options: list[str]) -> str:
    """Submit a script and return the job's id."""
    result = _call(["sbatch", "--parsable", *options], script)
    if result.returncode:
        raise ExecutionError(f"Slurm rejected the job: {result.stderr.strip()}")
    return result.stdout.strip().splitlines()[-1].partition(";")[0]


def active_jobs(name: str) -> dict[str, str] | None:
    """The state of each of the user's unfinished jobs of this name; None if Slurm does not say."""
    result = _call(["squeue", "--me", "--noheader", f"--name={name}", "--format=%F %T"])
    return None if result.returncode else dict(map(str.split, result.stdout.splitlines()))


def cancel(job: str) -> None:
    _call(["scancel", job])


def _call(command: list[str], text: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input=text, capture_output=True, text=True, check=False)
