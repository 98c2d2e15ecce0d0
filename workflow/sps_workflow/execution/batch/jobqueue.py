"""The script of a job that runs Dask workers, from dask-jobqueue."""

import logging
import math
import shlex
import signal
import sys
from pathlib import Path

import dask
import psutil

from sps_core.compiler.threads import ONE_THREAD
from sps_workflow.errors import InputError
from sps_workflow.execution.batch.commands import require
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems import system_for

log = logging.getLogger(__name__)

#: dask-jobqueue looks up each of these that is None. No user's jobqueue.yaml has this section.
_SECTION = dict.fromkeys(
    ["interface", "local-directory", "log-directory", "extra", "env-extra", "job-extra"]
)


def check(profile: Profile) -> None:
    """Whatever can be known to be wrong with running workers by this profile."""
    if profile.interface and profile.interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f'interface = "{profile.interface}" does not exist here; choose from {", ".join(known)}'
        )
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue  # noqa: F401
    except ImportError:
        raise InputError("--cluster needs dask-jobqueue; install the `cluster` extra") from None
    signal.signal(signal.SIGINT, on_interrupt)  # that import makes Ctrl-C a silent success
    system = system_for(profile)
    system.check()
    require(system.submit_command)
    if dask.config.get(f"jobqueue.{profile.scheduler}", None, config=dask.config.collect()):
        log.warning(
            "jobqueue.%s in your Dask configuration has no effect; put what jobs need into %s",
            profile.scheduler,
            profile.source,
        )


def worker_script(
    profile: Profile, address: str, name: str, logs: Path, tls: dict[str, Path]
) -> str:
    """Without a header. dask-jobqueue joins words with spaces, so they get their quotes here."""
    from dask_jobqueue.core import Job

    class Workers(Job):  # type: ignore[misc]
        config_name = "sps-workflow"

        def __init__(self, **options: object) -> None:
            with dask.config.set({f"jobqueue.{self.config_name}": _SECTION}):
                super().__init__(shebang="", **options)
            self.job_header = ""

    output, ended = (shlex.quote(str(logs / f"{name}.{end}")) for end in ("log", "ended"))
    lifetime = profile.working_seconds
    arguments = ["--lifetime", f"{0.95 * lifetime:.1f}s"]
    arguments += ["--lifetime-stagger", f"{lifetime / 20:.1f}s"]
    arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    for role, path in tls.items():
        arguments += [f"--tls-{role.replace('_', '-')}", shlex.quote(str(path))]
    workers = Workers(
        scheduler=address,
        name=name,
        job_name=name,
        cores=profile.cores,
        processes=profile.cores,
        # Near a limit Dask pauses a worker, for good when it has no results to give up.
        memory=0,
        interface=profile.interface,
        protocol="tls" if tls else "tcp",
        python=shlex.quote(sys.executable),
        death_timeout=math.ceil(profile.connect_timeout),
        worker_command="distributed.cli.dask_worker",
        worker_extra_args=arguments,
        job_script_prologue=[
            f"if [ -d {shlex.quote(str(logs))} ]; then exec >>{output} 2>&1; fi",
            f"trap {shlex.quote(f'touch {ended}')} EXIT",
            *(f"export {key}={value}" for key, value in ONE_THREAD.items()),
            *profile.prologue,
        ],
    )
    return str(workers.job_script())
