"""Slurm."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sps_workflow.execution.batch.commands import call
from sps_workflow.execution.batch.systems.base import (
    GONE,
    Job,
    Request,
    Script,
    State,
    Status,
    System,
)

_MEMORY = r"--mem(?:-per-[cg]pu)?[= ]"
#: Variables that begin so would override the header's line for a key.
_OVERRIDES = {"queue": "SBATCH_PARTITION", "account": "SBATCH_ACCOUNT", "memory": "SBATCH_MEM_PER_"}
#: These would hide jobs, change their time or number, or keep sbatch from returning.
_UNWANTED = r"SQUEUE_.*|SCANCEL_.*|SBATCH_(TIMELIMIT|ARRAY_INX|WAIT)"


class Slurm(System):
    prefix = "#SBATCH "
    submit_command = "sbatch"
    cancel_command = "scancel"
    accepted = r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$"
    too_many = r"Submit\w*Limit|job submit limit|Invalid job array|temporarily unavailable"
    refused = r"--array[= ]|-a|--wait(?!\S)|-W"
    job_number, task_number = "$SLURM_ARRAY_JOB_ID", "SLURM_ARRAY_TASK_ID"

    def requests(self, name: str) -> list[Request]:
        profile = self.profile
        return [
            Request(f"--job-name={name}", r"--job-name[= ]|-J"),
            Request("--ntasks=1", r"--ntasks[= ]|-n"),
            Request(f"--cpus-per-task={profile.cores}", r"--cpus-per-(task|gpu)[= ]|-c", "cores"),
            Request(f"--mem={profile.mebibytes}M", _MEMORY, "memory"),
            Request(f"--time={profile.clock}", r"--time[= ]|-t", "walltime"),
            Request(f"--partition={profile.queue}", r"--partition[= ]|-p", "queue"),
            Request(f"--account={profile.account}", r"--account[= ]|-A", "account"),
        ]

    def array(self, name: str, tasks: int) -> list[str]:
        return [f"--array=0-{tasks - 1}%{self.profile.jobs}"]

    def opening(self, script: Script, logs: Path) -> list[str]:
        """Slurm opens the log itself, and so also says there why it ended a job."""
        return []

    def worker_bytes(self) -> tuple[float, str] | None:
        found = self.directive(r"--mem(-per-cpu)?[= ]\s*([1-9]\d*)([KMGTkmgt]?)")
        if not found or self.directive(r"--cpus-per-|-c"):
            return super().worker_bytes()
        size = int(found[2]) * 1024 ** " KMGT".index(found[3].upper() or "M")
        return size / (1 if found[1] else self.profile.cores), f'the directive "{found.string}"'

    def submit(self, script: Script, logs: Path, after: Sequence[Job] = ()) -> Job:
        """The path goes on the command line, where it needs no quotes."""
        path = f"{str(logs).replace('%', '%%')}/{'%A_%a' if script.tasks else '%j-summary'}.log"
        options = [f"--output={path if script.logged else os.devnull}"]
        options *= not self.directive(r"--output[= ]|-o")
        if after:  # a dependency holds within one cluster
            cluster = after[-1].cluster
            awaited = ":".join(job.id for job in after if job.cluster == cluster)
            own = self.directive(r"(?:--dependency[= ]|-d)\s*(\S+)")
            options += [f"--dependency=afterany:{awaited}" + (f",{own[1]}" if own else "")]
            options += _on(cluster)
        words = ["sbatch", "--parsable", *options]
        return self.job_in(call(words, self.text(script, logs), self._environment()))

    def unfinished(self, name: str, recorded: Sequence[Job]) -> list[Job]:
        """Also by their name, unless a directive has given them another."""
        if "all" in (clusters := self.clusters()):
            clusters = {job.cluster for job in recorded}
        listed = [entry for cluster in sorted(clusters) for entry in self.listing(cluster)]
        return list(dict.fromkeys(job for job, its, _ in listed if its == name or job in recorded))

    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        clusters = {job.cluster for job in jobs}
        listed = {job: status for cluster in clusters for job, _, status in self.listing(cluster)}
        return {job: listed.get(job, GONE) for job in jobs}

    def clusters(self) -> set[str]:
        """Those to which a new job may go. The default one has no name."""
        found = self.directive(r"(?:--clusters?[= ]|-M)\s*(\S+)")
        names = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")
        return set((names or (found[1] if found else "")).split(","))

    def listing(self, cluster: str) -> Iterator[tuple[Job, str, Status]]:
        """The user's unfinished jobs, in hidden partitions too, each with its name."""
        words = ["squeue", "--me", "--all", "--noheader", "--format=%F|%T|%r|%j", *_on(cluster)]
        text = call(words, env=self._environment()).output()
        for number, word, reason, name in re.findall(r"^(\d+)\|(\w+)\|(.*?)\|(.*)", text, re.M):
            state = State.RUNNING if word == "RUNNING" else State.WAITING
            said = word if reason == "None" else f"{word} ({reason})"
            yield Job(number, cluster), name, Status(state, said)

    def cancel(self, jobs: Sequence[Job]) -> None:
        for cluster in {job.cluster for job in jobs}:
            numbers = [job.id for job in jobs if job.cluster == cluster]
            call([self.cancel_command, *_on(cluster), *numbers], env=self._environment())

    def _environment(self) -> dict[str, str]:
        """A site's defaults stay, except where the profile speaks."""
        given = {r.key for r in self.requests("") if self.directive(r.override)}
        given |= self.profile.model_fields_set
        overriding = tuple(start for key, start in _OVERRIDES.items() if key in given)
        return {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(overriding) and not re.fullmatch(_UNWANTED, name)
        }


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []
