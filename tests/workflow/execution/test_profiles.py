import json
import shlex
import subprocess

import pytest

from pages import ROOT
from sps_workflow.execution.batch.jobqueue import make_job
from sps_workflow.execution.batch.profile import Profile
from support import settings, write_toml

CLUSTER = ROOT / "cluster"
HEADERS = {
    "slurm": ["#SBATCH -p compute", "#SBATCH -A project1", "-t 00:30:00", "#SBATCH --qos=short"],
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
    job = make_job(profile, "tls://127.0.0.1:1", "sps-1-0", logs, {"key": logs / "key.pem"})
    script = job.job_script()
    expected = [*HEADERS[name], "module load python", "--interface ib0", "--lifetime 1282.5s"]
    assert [words for words in expected if words not in script] == []
    if name == "htcondor":  # its quotes are doubled inside one argument of the shell
        line = next(line for line in script.splitlines() if line.startswith("Arguments"))
        script = line.partition("-c '")[2][:-2].replace("''", "'").replace('""', '"')
    subprocess.run(["sh", "-n"], input=script, text=True, check=True)
    words = shlex.split(script.splitlines()[-1])
    assert words[words.index("--tls-key") + 1] == str(logs / "key.pem")


def test_a_dry_run_prints_quoted_scripts_and_writes_nothing(sps, trial):
    result = sps(*trial.arguments("submit", "--cluster", CLUSTER / "slurm.toml", "--dry-run"))
    assert "#SBATCH --array=0-1%2" in result.out
    assert json.loads(shlex.split(result.out.splitlines()[-1])[-1])[0] == str(trial.out)
    assert not list(trial.folder.glob("cube.zarr*"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scheduler": "slrum"}, "slurm"),
        ({"scheduler": "pbs"}, "use `sps run --cluster`"),
        ({"wall_time": "1:00:00"}, "did you mean walltime"),
        ({"walltime": "30m"}, "00:30:00"),
        ({"memory": "2"}, "2GB"),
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
