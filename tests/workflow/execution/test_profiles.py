import json
import re
import shlex
import subprocess

import pytest

from pages import ROOT
from queues import put_on_path, with_profile
from sps_workflow.execution.batch.jobqueue import worker_script
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems import system_for
from sps_workflow.execution.batch.systems.base import Script
from support import settings, write_toml

CLUSTER = ROOT / "cluster"
HEADERS = {
    "slurm": [
        "--partition=compute",
        "--account=project1",
        "--time=00:30:00",
        "#SBATCH --qos=short",
    ],
    "pbs": ["#PBS -q compute", "#PBS -A project1", "walltime=00:30:00", "#PBS -l place=free"],
    "sge": ["#$ -q compute", "#$ -P project1", "h_rt=00:30:00", "#$ -pe smp 4"],
    "lsf": ["#BSUB -q compute", '#BSUB -P "project1"', "-W 00:30\n", "#BSUB -R select[avx2]"],
    "htcondor": ["accounting_group = group1", "duration = 1800", "request_disk = 2GB"],
}


@pytest.mark.parametrize("name", HEADERS)
def test_each_profile_with_its_comments_filled_in_makes_a_job_script(tmp_path, name):
    assert Profile.from_file(CLUSTER / f"{name}.toml").scheduler == name
    lines = (CLUSTER / f"{name}.toml").read_text().splitlines()
    (tmp_path / "p.toml").write_text("\n".join(line.removeprefix("# ") for line in lines[1:]))
    profile, logs = Profile.from_file(tmp_path / "p.toml"), tmp_path / "my logs"
    body = worker_script(profile, "tls://127.0.0.1:1", "sps-1-0", logs, {"key": logs / "key.pem"})
    script = system_for(profile).text(Script("sps-1-0", body), logs)
    expected = [*HEADERS[name], "module load python", "--interface ib0", "--lifetime 1282.5s"]
    assert [words for words in expected if words not in script] == []
    subprocess.run(["sh", "-n"], input=body, text=True, check=True)
    words = shlex.split(body.splitlines()[-1])
    assert words[words.index("--tls-key") + 1] == str(logs / "key.pem")


def header(name, **keys):
    keys = {"queue": "q1", "account": "a1", "cores": 2, "memory": "2GiB"} | keys
    return system_for(Profile(scheduler=name, **keys)).header("job1")


@pytest.mark.parametrize(
    ("name", "directive", "replaced"),
    [
        ("slurm", "--mem-per-cpu=1G", ["--mem=2048M"]),
        ("slurm", "-pother --time 5", ["--time=00:30:00", "--partition=q1"]),
        ("slurm", "--mem-bind=local --time-min=5 --ntasks-per-core=1  # not --mem=1G", []),
        ("pbs", "-l place=free,walltime=1:00:00", ["-l walltime=00:30:00"]),
        ("pbs", "-l select=1:ncpus=2:mem=9gb", ["-l select=1:ncpus=2:mem=2048MB"]),
        ("pbs", "-v PATH", ["-V"]),
        ("sge", "-l m_mem_free=1G", ["-l mem_free=2048M"]),
        ("sge", "-l arch=lx-amd64,h_vmem=4G -q other", ["-q q1", "-l mem_free=2048M"]),
        ("lsf", "-oo out.%J", ["-o /dev/null"]),
        ("lsf", "-R select[avx2] rusage[tmp=9,mem=1GB]", ['-R "rusage[mem=2048MB]"']),
        ("lsf", "-W 10", ["-W 00:30"]),
        ("htcondor", "RequestMemory=1GB", ["request_memory = 2048MB"]),
        ("htcondor", "requirements = RequestMemory == Memory", []),
        ("htcondor", "getenv = PATH", ["getenv = true"]),
    ],
)
def test_a_directive_replaces_our_line_for_the_same_thing_alone(name, directive, replaced):
    *own, last = header(name, directives=[directive])
    prefix = last.removesuffix(directive)
    assert [line.removeprefix(prefix) for line in header(name) if line not in own] == replaced
    assert last == prefix + directive


@pytest.mark.parametrize("resource", ["vmem=9gb", "ngpus=1", "cput=9,arch=linux", "of_the_site=1"])
def test_pbs_mixes_no_select_with_what_may_be_a_resource_of_a_host(resource):
    lines = [line[8:] for line in header("pbs", directives=[f"-l {resource}"]) if " -l " in line]
    assert lines == ["ncpus=2", "mem=2048MB", "walltime=00:30:00", resource]


def test_pbs_leaves_the_memory_to_a_directive():
    lines = [line for line in header("pbs", directives=["-l mem=9gb"]) if " -l " in line]
    assert lines == ["#PBS -l ncpus=2", "#PBS -l walltime=00:30:00", "#PBS -l mem=9gb"]


@pytest.mark.parametrize("setting", [None, 'LSF_UNIT_FOR_LIMITS="MB"', "LSF_UNIT_FOR_LIMITS=GB"])
def test_lsf_reserves_memory_and_writes_its_unit(monkeypatch, tmp_path, setting):
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))
    if setting:
        (tmp_path / "lsf.conf").write_text(setting)
    assert {"#BSUB -M 2048MB", '#BSUB -R "rusage[mem=2048MB]"'} <= set(header("lsf"))


def test_an_lsf_array_keeps_the_name_that_a_directive_gives():
    lines = system_for(Profile(scheduler="lsf", directives=["-J mine -x"])).header("ours", 5)
    assert [line for line in lines if "-J" in line or "-x" in line] == [
        "#BSUB -x",
        '#BSUB -J "mine[1-5]%1"',
    ]


@pytest.mark.slow
def test_htcondor_without_memory_asks_for_what_the_workers_need(sps, trial):
    needed = json.loads(sps("plan", trial.file, "--json").out)["worker_memory_bytes"]
    result = sps(*with_profile(trial, "submit", "htcondor", memory=False, cores=2), "--dry-run")
    assert f"request_memory = {-(-2 * needed // 2**20)}MB" in result.out


@pytest.mark.parametrize("name", HEADERS)
def test_memory_can_be_switched_off(name):
    assert re.search(r"mem(?!ber)|-M ", str(header(name)))
    assert not re.search(r"mem(?!ber)|-M ", str(header(name, memory=False)))


@pytest.mark.parametrize("name", ["run", "submit"])
@pytest.mark.parametrize(
    "keys",
    [{"memory": "250MB"}, {"cores": 8}, {"directives": ["--mem-per-cpu=250M"]}],
    ids=["memory", "cores", "directive"],
)
def test_too_little_memory_is_refused_with_what_plan_shows(sps, trial, monkeypatch, name, keys):
    put_on_path(monkeypatch, trial.folder / "bin", sbatch="exit 1", squeue="")
    needed = json.loads(sps("plan", trial.file, "--json").out)["worker_memory_bytes"] // 10**6
    result = sps(*with_profile(trial, name, "slurm", **keys))
    assert (result.status, result.err.count("\n")) == (2, 1), result.err
    assert re.search(f"site.toml: .* each worker 2.. MB.* needs {needed} MB", result.err)
    assert not trial.out.exists()
    enough = {"cores": keys.get("cores", 1), "memory": re.search(r"ask for (\w+)", result.err)[1]}
    assert sps(*with_profile(trial, "submit", "slurm", **enough), "--dry-run").status == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"interface": "ib0"}, "interface has no effect on `submit`"),
        ({"tls": False}, "tls has no effect"),
        ({"connect_timeout": 5}, "connect_timeout has no effect"),
        ({"queue": "a", "directives": ["-p b"]}, '"-p b" replaces the request for queue'),
        ({"directives": ["--time=5"]}, 'work is still timed for "00:30:00"'),
    ],
)
def test_a_key_without_effect_is_warned_of(sps, trial, keys, words):
    result = sps(*with_profile(trial, "submit", "slurm", **keys), "--dry-run")
    assert (result.status, result.err.count("\n"), words in result.err) == (0, 1, True), result.err


def test_grid_engine_warns_of_cores_that_it_cannot_ask_for():
    (sentence,) = system_for(Profile(scheduler="sge", cores=4)).idle_keys()
    assert "-pe smp 4" in sentence
    assert not list(
        system_for(Profile(scheduler="sge", cores=4, directives=["-pe a 4"])).idle_keys()
    )


def test_a_block_size_for_an_existing_cube_is_warned_of(sps, trial):
    result = sps("run", trial.file, "--out", trial.folder / "expected.zarr", "--block-size", 7)
    assert (result.status, "--block-size 7 has no effect" in result.err) == (0, True)


def test_a_dry_run_prints_quoted_scripts_and_writes_nothing(sps, trial):
    result = sps(*trial.arguments("submit", "--cluster", CLUSTER / "slurm.toml", "--dry-run"))
    assert "#SBATCH --array=0-1%2" in result.out
    assert json.loads(shlex.split(result.out.splitlines()[-1])[-1])[0] == str(trial.out)
    assert not list(trial.folder.glob("cube.zarr*"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scheduler": "slrum"}, "slurm"),
        ({"scheduler": "pbs", "directives": ["-J 1-4"]}, "set `jobs`"),
        ({"scheduler": "pbs", "directives": ["-l place=free", "-l vmem=4gb"]}, "beside a place"),
        ({"scheduler": "sge", "directives": ["-t 1-4"]}, "set `jobs`"),
        ({"scheduler": "lsf", "directives": ['-J "x[1-4]"']}, "set `jobs`"),
        ({"scheduler": "htcondor", "directives": ["queue 4"]}, "set `jobs`"),
        ({"wall_time": "1:00:00"}, "did you mean walltime"),
        ({"walltime": "30m"}, "00:30:00"),
        ({"memory": "2"}, "2GB"),
        ({"memory": True}, "memory = true is not a size"),
        ({"directives": ["--array=0-3"]}, "set `jobs`"),
        ({"queue": "a; b"}, "plain name"),
        ({"directives": ["--qos=a\ndate"]}, "one line"),
        ({"walltime": "00:00:01"}, "raise walltime"),
    ],
)
def test_a_bad_profile_or_a_block_beyond_the_wall_time_is_refused(sps, tmp_path, keys, words):
    path = write_toml(tmp_path / "c.toml", settings(n=10**6, replicates=10**4))
    profile = write_toml(tmp_path / "p.toml", {"scheduler": "slurm"} | keys)
    options = "--cluster", profile, "--block-size", 10**4, "--dry-run"
    result = sps("submit", path, "--out", tmp_path / "c", *options)
    assert (result.status, words in result.err) == (2, True), result.err


def test_memory_that_is_merely_tight_is_warned_of(sps, trial):
    result = sps(*with_profile(trial, "submit", "slurm", cores=5), "--dry-run")
    assert (result.status, "workers may be killed" in result.err) == (0, True)


@pytest.mark.parametrize("size", ["4G", "4gb", "4 GB", "4GiB", "4096M"])
def test_a_size_means_what_it_does_to_the_batch_system(size):
    assert "#SBATCH --mem=4096M" in header("slurm", memory=size)
    assert any("mem=4096MB" in line for line in header("pbs", memory=size))
