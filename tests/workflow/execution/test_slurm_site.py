"""On a real Slurm with the rules of a large site, which slurm-site describes and starts."""

import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from queues import hurry, interrupted_at, private_system, put_on_path, with_profile
from support import COMMAND, assert_same_results, wait_for

pytestmark = pytest.mark.slow

NOBODY = "setpriv --reuid=nobody --regid=nogroup --clear-groups"


@pytest.fixture(scope="module")
def inside():
    needs = "slurmctld", "slurmd", "slurmdbd", "sbatch", "munged", "mariadbd"
    with private_system(Path(__file__).with_name("slurm-site"), *needs) as words:
        yield words


class Site:
    def __init__(self, inside, monkeypatch, folder):
        self.inside, self.monkeypatch, self.folder = inside, monkeypatch, folder
        self.real = {name: shutil.which(name) for name in ("sbatch", "squeue", "scancel")}

    def log_in(self, user=""):
        """Bring its commands to this process. As at many sites, sbatch prints a banner."""
        way = f"{shlex.join(self.inside)} {user}"
        scripts = {name: f'exec {way} {path} "$@"' for name, path in self.real.items()}
        scripts["sbatch"] = (
            'echo "Maintenance on 24 December"\n'
            f'{way} {self.real["sbatch"]} "$@" || exit; echo "You have used 80 % of your hours"'
        )
        put_on_path(self.monkeypatch, self.folder, **scripts)

    def ask(self, name, *words):
        plain = ["env", "-u", "SQUEUE_PARTITION", "-u", "SCANCEL_NAME"]
        return subprocess.check_output([*self.inside, *plain, self.real[name], *words], text=True)

    def jobs(self, columns="%F", cluster="local,far"):
        listing = self.ask("squeue", "-ahr", f"--clusters={cluster}", f"--format={columns}")
        return [line for line in listing.splitlines() if not line.startswith("CLUSTER")]


@pytest.fixture
def site(inside, monkeypatch, tmp_path):
    hurry(monkeypatch)
    yield (site := Site(inside, monkeypatch, tmp_path / "bin"))
    for cluster in ("local", "far"):
        site.ask("scancel", f"--clusters={cluster}", "--state=PENDING")


def held(trial, name, *directives, **keys):
    return with_profile(trial, name, "slurm", directives=["--hold", *directives], **keys)


@pytest.mark.parametrize("name", ["run", "submit"])
@pytest.mark.parametrize(
    ("directives", "keys"),
    [(["--mem-per-cpu=1G"], {"queue": "percpu"}), ([], {"queue": "whole", "memory": False})],
    ids=["demanded for each CPU", "forbidden"],
)
def test_memory_is_asked_for_as_the_site_wants(sps, trial, site, name, directives, keys):
    site.log_in()
    with interrupted_at("PENDING"):
        result = sps(*held(trial, name, *directives, **keys))
    if name == "run":
        assert (result.status, "1 PENDING" in result.err) == (130, True), result.err
    else:
        assert (result.status, site.jobs("%P")) == (0, [keys["queue"]] * 2), result.err


@pytest.mark.parametrize(
    ("directive", "user", "variables"),
    [
        ("", "", {}),
        ("--clusters=far", "", {}),
        ("--partition=hidden", NOBODY, {}),  # nothing is hidden from root
        ("--job-name=mine", "", {}),
        ("", "", {"SQUEUE_PARTITION": "whole", "SCANCEL_NAME": "other"}),
    ],
    ids=["banner alone", "another cluster", "hidden partition", "own name", "variables"],
)
def test_a_queued_job_is_found_and_cancelled(
    sps, trial, site, monkeypatch, directive, user, variables
):
    site.log_in(user)
    for key, value in variables.items():
        monkeypatch.setenv(key, value)
    with interrupted_at("PENDING"):
        result = sps(*held(trial, "run", directive))
    assert (result.status, "1 PENDING (JobHeldUser)" in result.err) == (130, True), result.err
    assert "replaced" not in result.err
    assert site.jobs() == []


def test_a_second_array_awaits_the_first_under_any_name_on_any_cluster(sps, trial, site):
    site.log_in()
    arguments = held(trial, "submit", "--clusters=far", "--job-name=mine")
    first, second = (sps(*arguments).out.strip() for _ in range(2))
    awaited = dict(line.split() for line in site.jobs("%F %E", "far"))
    assert len(awaited) == 4
    assert f"afterany:{first}_" in awaited[second]
    assert sps(*held(trial, "submit", "--job-name=mine")).status == 0
    assert len(site.jobs(cluster="local")) == 2


def test_the_profile_goes_before_the_variables_of_sbatch(sps, trial, site, monkeypatch):
    site.log_in()
    monkeypatch.setenv("SBATCH_PARTITION", "hidden")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "1")
    assert sps(*held(trial, "submit", queue="main")).status == 0
    assert site.jobs("%P %l") == ["main 30:00"] * 2


def test_an_array_is_kept_when_the_limit_leaves_no_room_for_its_summary(sps, trial, site):
    site.log_in()
    result = sps(*held(trial, "submit", "--qos=few", jobs=3))
    assert (result.status, site.jobs()) == (0, [result.out.strip()] * 3), result.err
    assert "submit again to write the summary" in result.err
    full = sps(*held(trial, "submit", "--qos=few", jobs=3))
    assert (full.status, "QOSMaxSubmitJobPerUserLimit" in full.err) == (1, True)
    assert len(site.jobs()) == 3


def test_an_array_is_cut_to_the_limit_and_still_does_all_the_work(sps, trial, site):
    site.log_in()
    result = sps(*with_profile(trial, "submit", "slurm", jobs=9, directives=["--qos=few"]))
    assert (result.status, "submitted 2 tasks, and job" in result.err) == (0, True), result.err
    wait_for(lambda: not site.jobs())
    assert_same_results(trial.out, trial.expected)


def test_the_jobs_within_the_limit_do_the_work_on_another_cluster(trial, site):
    site.ask("sbatch", "--clusters=far", "--qos=few", "--hold", "--array=1-2", "--wrap=true")
    arguments = with_profile(trial, "run", "slurm", jobs=3, directives=["--qos=few -M far"])
    process = trial.launch(*arguments, program=[*site.inside, *COMMAND])
    message = process.communicate(timeout=180)[1]
    assert (process.returncode, "going on with 1 of 3 jobs" in message) == (0, True), message
    assert_same_results(trial.out, trial.expected)
    wait_for(lambda: site.jobs("%j") == ["wrap"] * 2, seconds=60)
