"""Commands that start from a campaign file."""

from __future__ import annotations

import shlex
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from sps_workflow.cli.arguments import SOURCE
from sps_workflow.cli.cubes import problems, warnings
from sps_workflow.cli.display import (
    print_results,
    print_verdicts,
)
from sps_workflow.cli.opening import exit_status
from sps_workflow.errors import InputError, suggested
from sps_workflow.files import create
from sps_workflow.output.terminal import print_table, say
from sps_workflow.progress import activity, progress_bar

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

    from sps_workflow.campaign import Campaign
    from sps_workflow.execution.running import Place

_ROOMY = 10**6  # replicates, until a pilot has chosen them


def demo(*, out: Path = Path("demo"), workers: int | None = None) -> int:
    """Run the paper's example, and give its table, verdicts and report.

    Args:
        out: The folder for the cube and the report.
        workers: Local processes; by default one for each available core.
    """
    from sps_workflow import open_cube, verify
    from sps_workflow.report import write_report

    with resources.as_file(_shipped("demo.toml")) as campaign:
        status = run(campaign, out=str(out / "demo.zarr"), workers=workers)
    with activity("drawing the report"):
        write_report(cube := open_cube(out / "demo.zarr"), out / "report.html")
        verdicts = verify(cube)
    print()
    print_verdicts(verdicts)
    print(f"\nReport:  {out / 'report.html'}")
    print(f"Reasons: {suggested('verify', out / 'demo.zarr', '--all')}")
    return exit_status(cube, verdicts) or status


def init(file: Path = Path("campaign.toml"), /, *, source: SOURCE = None) -> None:
    """Write a campaign file to start from: a commented one, or that of a stored cube.

    Args:
        file: The file to create.
        source: A cube's folder, zip file or URL, whose campaign is written.
    """
    if source is None:
        create({file: _shipped("starter.toml").read_bytes()})
        return say(f"wrote {file}")

    from sps_workflow import campaign_from

    with activity("checking every chunk"):
        campaign = campaign_from(source)
    say(f"wrote {', '.join(map(str, campaign.to_file(file)))}")
    if names := dict.fromkeys(table.function for table in campaign.functions().values()):
        say(f"note: running it tries to import {', '.join(names)}; the cube has no code")
    return None


def plan(
    campaign: Path,
    /,
    *,
    source: SOURCE = None,
    block_size: int | None = None,
    precision: float | None = None,
    json: bool = False,
) -> None:
    """Time a few runs, and say what the campaign will take.

    Args:
        campaign: The campaign file.
        source: A stored cube, whose runs are not counted.
        block_size: Runs per block; larger blocks make fewer files.
        precision: Choose `replicates` so that each share gets a 95 % interval of this half-width.
        json: Print JSON.
    """
    from dask.system import CPU_COUNT

    from sps_core.compiler.ahead import compiled_ahead
    from sps_workflow.execution.planning import costs, forecast
    from sps_workflow.measures import MEASURES
    from sps_workflow.output.strict_json import to_json

    loaded = _load(campaign, precision, source)
    with activity("timing a few runs"), compiled_ahead(costs.late_modules(loaded)):
        if loaded.search:
            from sps_workflow.searching import asking

            for flag in (k for k, own in {"from": source, "block-size": block_size}.items() if own):
                raise InputError(f"--{flag} has no bearing on a search; drop it")
            figures = asking.plan(loaded, CPU_COUNT)
        else:
            figures = forecast.plan(loaded, CPU_COUNT, block_size, source)
    figures |= {"replicates": loaded.replicates} if precision else {}
    if json:
        return print(to_json(figures))

    def counts(*names: str) -> list[tuple[str, str]]:
        return [(name, f"{figures[name]:,}") for name in names if name in figures]

    rows = [
        *counts("replicates", "rounds", "points", "scenarios", *MEASURES),
        ("core-hours", f"{figures['core_hours']:.3g}"),
        (f"time on {CPU_COUNT} cores", f"{figures['seconds']:,.0f} s"),
        ("memory per worker", f"{figures['worker_memory_bytes'] / 1e6:,.0f} MB"),
        ("cube size", f"{figures['cube_bytes'] / 1e6:,.1f} MB"),
        *counts("files", "folders"),
    ]
    if not loaded.search:
        rows += [
            (f"{name} per block", f"{size:,}") for name, size in figures["block_sizes"].items()
        ]
        rows += [
            ("width of the 95 % coverage interval", f"{figures['coverage_interval_width']:.2g}")
        ]
    return print_table([str(campaign), "expected"], rows)


def run(
    campaign: Path,
    /,
    *,
    out: str,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Path | None = None,
    source: SOURCE = None,
    block_size: int | None = None,
    precision: float | None = None,
) -> int:
    """Compute what the cube lacks of the campaign, and print its summary.

    Args:
        campaign: The campaign file.
        out: The cube: a folder or s3://bucket/name.
        workers: Local processes; by default one for each available core.
        scheduler: The address of a running Dask scheduler.
        cluster: A profile, to start Dask workers as batch jobs.
        source: A stored cube, whose runs are copied and not computed. It is only read.
        block_size: Runs per block, when the cube is created.
        precision: Choose `replicates` so that each share gets a 95 % interval of this half-width.
    """
    where, loaded = _place(workers, scheduler, cluster), _load(campaign, precision, out, source)
    _check_command(loaded, campaign, is_search=False)

    from sps_workflow.execution.running import execute

    with progress_bar() as progress:
        cube, found = execute(loaded, out, where, block_size, progress, source)

    from sps_workflow.cube.tree import as_tree

    print_results(as_tree(cube, found), out)
    for line in (*warnings(found, out), *problems(found, out)):
        say(line)
    return 0 if found.complete and not found.errors else 1


def submit(
    campaign: Path,
    /,
    *,
    out: str,
    cluster: Path,
    source: SOURCE = None,
    dry_run: bool = False,
    block_size: int | None = None,
    precision: float | None = None,
) -> None:
    """Submit what the cube lacks as a job array, and print the job's id.

    Args:
        campaign: The campaign file.
        out: The cube: a folder or s3://bucket/name.
        cluster: A profile of Slurm, PBS, Grid Engine, LSF or HTCondor.
        source: A stored cube, whose runs are copied and not computed. It is only read.
        dry_run: Print the job scripts, and write nothing.
        block_size: Runs per block, when the cube is created.
        precision: Choose `replicates` so that each share gets a 95 % interval of this half-width.
    """
    from sps_workflow.execution import submission
    from sps_workflow.execution.batch.profile import Profile

    profile, loaded = Profile.from_file(cluster), _load(campaign, precision, out, source)
    _check_command(loaded, campaign, is_search=False)
    with activity("preparing the jobs"):
        jobs = submission.submit(loaded, out, profile, block_size, dry_run=dry_run, source=source)
    if jobs is None:
        return say(f"{out} is complete; there is nothing to submit")
    if jobs.tasks < jobs.needed:
        say(
            f"warning: the work needs about {jobs.needed} tasks of this wall time, and one array "
            f"has {jobs.tasks}; submit again when it has ended, or raise walltime or cores"
        )
    if dry_run:
        return print(jobs.array_script, jobs.summary_script, sep="\n", end="")
    if jobs.summary_job:
        rest = f", and job {jobs.summary_job} to write the summary after them"
    else:
        rest = "; when they have ended, submit again to write the summary"
    say(f"submitted {jobs.tasks} task{'s' * (jobs.tasks > 1)}{rest}")
    if jobs.awaited:
        say(
            "they wait for this cube's earlier jobs; if those cannot start, remove them all with "
            + shlex.join([jobs.cancel_command, *jobs.awaited])
        )
    return print(jobs.array_job)


def search(
    campaign: Path,
    /,
    *,
    out: str,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Path | None = None,
    json: bool = False,
) -> int:
    """Search for the worst point of a range, or for the least value that is enough.

    Args:
        campaign: A campaign file with a search table.
        out: The folder for the rounds and the answer.
        workers: Local processes; by default one for each available core.
        scheduler: The address of a running Dask scheduler.
        cluster: A profile, to start Dask workers as batch jobs.
        json: Print JSON.
    """
    where, loaded = _place(workers, scheduler, cluster), _load(campaign, None)
    _check_command(loaded, campaign, is_search=True)

    from sps_workflow.output.strict_json import to_json
    from sps_workflow.searching.asking import execute

    found = execute(loaded, out, where, progress=True)
    if json:
        print(to_json(found.as_dict()))
    else:
        print(found, end="\n\n")
        if found.point:
            print_verdicts(found.verdicts)
            print(
                f"\nCampaign: {found.folder / 'found.toml'}",
                f"Cube:     {found.folder / 'found.zarr'}",
                sep="\n",
            )
        print(f"Trail:    {found.folder / 'trail.png'}")
    return 4 if any(verdict.verdict == "contradicted" for verdict in found.verdicts) else 0


def _load(file: Path, precision: float | None, *cubes: str | None) -> Campaign:
    """With a `precision`, it has no fewer replicates than any of the `cubes` that exist."""
    from sps_workflow.campaign import Campaign
    from sps_workflow.campaign.sources import Origin
    from sps_workflow.settings import read_toml

    if precision is None:
        return Campaign.from_file(file)

    from sps_workflow.searching.precision import with_precision

    values = {"name": file.stem} | read_toml(file) | {"replicates": _ROOMY}
    if "search" in values:
        raise InputError("--precision has no bearing on a search; drop it")
    loaded = Campaign.from_dict(values, str(file), Origin(file.parent.absolute()))
    with activity("running a pilot"):
        loaded = with_precision(loaded, precision, [cube for cube in cubes if cube])
    say(f"--precision {precision:g} takes replicates = {loaded.replicates}")
    return loaded


def _check_command(campaign: Campaign, file: Path, *, is_search: bool) -> None:
    if campaign.search and not is_search:
        command = suggested("search", file, "--out", f"{file.stem}-search")
        raise InputError(f"{file} has a [search] table; use {command}, or remove that table")
    if is_search and not campaign.search:
        command = suggested("run", file, "--out", f"{file.stem}.zarr")
        raise InputError(f"{file} has no [search] table; add one, or use {command}")


def _place(workers: int | None, scheduler: str | None, cluster: Path | None) -> Place:
    if sum(place is not None for place in (workers, scheduler, cluster)) > 1:
        raise InputError("give only one of --workers, --scheduler and --cluster")
    if cluster is None:
        return workers if scheduler is None else scheduler

    from sps_workflow.execution.batch.profile import Profile

    return Profile.from_file(cluster)


def _shipped(name: str) -> Traversable:
    return resources.files("sps_workflow") / "campaign" / name
