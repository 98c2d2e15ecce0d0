"""PBS, LSF and HTCondor as their manuals describe them: `stand_in.py FOLDER COMMAND WORD…`.

The file FOLDER/fate says what becomes of a job: it may `run`, `wait`, `vanish` or `fail` to start.
The queue may also `reject` it, be `full`, or be `down` for questions about it. PBS and LSF have
arrays and dependencies. Here the nodes cannot copy files to the login host, as at many PBS sites.
"""

import json
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

folder, command, words = Path(sys.argv[1]), sys.argv[2], sys.argv[3:]
fate = (folder / "fate").read_text()
named = [re.match(r"(\d+)(?:\[(\d+)\])?", word) for word in words if word[0].isdigit()]
numbers = [found[1] for found in named]
QUIET = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def complain(text, status):
    print(text, file=sys.stderr)
    sys.exit(status)


def has_ended(number, task=None):
    return (folder / (f"{number}.ended" if task is None else f"{number}-{task}.ended")).exists()


def accept(text, environment, tasks=(0,), limit=1, after=(), program=(), start="."):
    """In `environment`, {n} stands for the job's number and {i} for the task's."""
    number = 101 + len(list(folder.glob("*.job")))
    (folder / f"{number}.job").write_text(text)
    program = program or ["bash", str(folder / f"{number}.job")]
    plan = [number, environment, list(tasks), limit, after, program, str(Path(start).absolute())]
    (folder / f"{number}.plan").write_text(json.dumps(plan))
    if fate == "run":
        words = [sys.executable, "-S", __file__, folder, "daemon", str(number)]
        subprocess.Popen(words, start_new_session=True, **QUIET)
    print("Maintenance on 24 December, from\n2 to 4 o'clock")
    return number


def serve(number, environment, tasks, limit, after, program, start):
    def is_cancelled(task):
        return any((folder / f"{n}.cancelled").exists() for n in (number, f"{number}-{task}"))

    def run(task):
        if not is_cancelled(task):
            given = {
                k: v.replace("{n}", str(number)).replace("{i}", str(task))
                for k, v in environment.items()
            }
            process = subprocess.Popen(program, env=given, cwd=start, start_new_session=True)
            (folder / f"{number}-{task}.pid").write_text(str(process.pid))
            if is_cancelled(task):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        (folder / f"{number}-{task}.ended").touch()

    while not all(map(has_ended, after)) and not is_cancelled(None) and folder.exists():
        time.sleep(0.1)
    with ThreadPoolExecutor(limit) as slots:
        list(slots.map(run, tasks))
    (folder / f"{number}.ended").touch()


def known(awaited, refusal):
    if not all((folder / f"{number}.job").exists() for number in awaited):
        complain(refusal, 1)
    return awaited


def qsub(text):
    header = " ".join([*re.findall(r"^#PBS (.*)", text, re.MULTILINE), *words])
    if "select=" in header and re.search(r"-l ?(\S+,)?(v?mem|ncpus|arch|host)=", header):
        complain('qsub: "-lresource=" cannot be used with "select" or "place"', 1)
    if not re.search("-k (oe|eo)", header):
        (folder / "undelivered").touch()
    given = dict(os.environ) if "#PBS -V" in text.splitlines() else {"PATH": os.defpath}
    given |= {"PBS_O_WORKDIR": str(Path.cwd()), "PBS_JOBID": "{n}.pbs01"}
    tasks, limit = [0], re.search(r"max_run_subjobs=(\d+)", header)
    if array := re.search(r"-J (\d+)-(\d+)", header):
        if len(tasks := range(int(array[1]), int(array[2]) + 1)) < 2:
            complain("qsub: illegal -J value", 2)
        given |= {"PBS_ARRAY_INDEX": "{i}", "PBS_JOBID": "{n}[{i}].pbs01"}
    depend = re.search(r"depend=afterany:(\S+)", header)
    after = known(re.findall(r"(?:^|:)(\d+)", depend[1]) if depend else [], "qsub: Unknown Job Id")
    number = accept(text, given, tasks, int(limit[1]) if limit else len(tasks), after, start=folder)
    print(f"{number}{'[]' * bool(array)}.pbs01.example")


def qstat():
    ends = ["Unknown Job Id {}.pbs01", "{}.pbs01 Job has finished, use -x or -H to obtain it"]
    gone = [n for n in numbers if fate == "vanish" or has_ended(n)]
    for number in (n for n in numbers if n not in gone):
        is_array = "#PBS -J" in (folder / f"{number}.job").read_text()
        letter, comment = {
            "run": ("B" if is_array else "R", "Job run at Tue Dec 22 at 10:00 on (node1:ncpus=1)"),
            "wait": ("Q", "Not Running: Insufficient amount of res\n\tource: ncpus"),
            "fail": ("H", "job held, too many failed attempts to run"),
        }[fate]
        print(f"Job Id: {number}{'[]' * is_array}.pbs01\n    job_state = {letter}")
        print(f"    comment = {comment}\n")
    if gone:
        complain("\n".join("qstat: " + ends[int(n) % 2].format(n) for n in gone), 153)


def bsub(text):
    if not re.search(r"^#BSUB -oo? ", text, re.MULTILINE):
        (folder / "mail").touch()
    (name,) = re.findall(r'^#BSUB -J "?(.*?)"?$', text, re.MULTILINE)
    tasks, limit = [0], 1
    if array := re.fullmatch(r".*\[([1-9]\d*)-(\d+)\]%(\d+)", name):
        tasks, limit = range(int(array[1]), int(array[2]) + 1), int(array[3])
        if tasks[-1] > 6:
            complain("Job array index too large. Job not submitted.", 255)
    after = known(re.findall(r"ended\((\d+)\)", " ".join(words)), "Dependency condition invalid")
    given = os.environ | {"LSB_JOBID": "{n}", "LSB_JOBINDEX": "{i}"}
    print(
        f"Job <{accept(text, given, tasks, limit, after)}> is submitted to default queue <normal>."
    )


def bjobs():
    """A line for each task. Those that have ended stay for an hour."""
    for number in numbers:
        for task in json.loads((folder / f"{number}.plan").read_text())[2][::-1]:
            word = {"run": "RUN", "wait": "PEND", "fail": "EXIT"}[fate]
            print(number, "DONE" if has_ended(number, task) else word)


def condor_submit(text):
    keys = {k.lower(): v for k, v in re.findall(r"^(\S+) = (.*)", text, re.MULTILINE)}
    exported = keys.get("getenv", "").lower() == "true"
    if exported and (folder / "no getenv").exists():
        complain("getenv = true command not allowed because SUBMIT_ALLOW_GETENV = false", 1)
    given = dict(os.environ) if exported else {"PATH": os.defpath}
    number = accept(text, given, program=[keys["executable"].replace("$(DOLLAR)", "$")])
    print(f"Submitting job(s).\n1 job(s) submitted to cluster {number}.")


def cancel():
    for number, task in (found.groups() for found in named):
        (folder / f"{number}{f'-{task}' if task else ''}.cancelled").touch()
        for file in folder.glob(f"{number}-{task or '*'}.pid"):
            with suppress(ValueError, ProcessLookupError):
                if not file.with_suffix(".ended").exists():
                    os.killpg(int(file.read_text()), signal.SIGKILL)


match command:
    case "daemon":
        serve(*json.loads((folder / f"{numbers[0]}.plan").read_text()))

    case "qsub" if fate == "reject":
        complain("qsub: Unknown queue", 170)
    case "qsub":
        qsub(sys.stdin.read())
    case "qstat" if fate == "down":
        complain("Connection refused\nqstat: cannot connect to server pbs01 (errno=111)", 255)
    case "qstat":
        qstat()

    case "bsub" if fate == "reject":
        complain("absent: No such queue. Job not submitted.", 255)
    case "bsub" if fate == "full":
        while "LSB_NTRIES" not in os.environ:
            time.sleep(1)
        complain("Pending job threshold reached. Job not submitted.", 255)
    case "bsub":
        bsub(sys.stdin.read())
    case "bjobs" if fate == "down":
        complain("LSF is down. Please wait ...", 255)
    case "bjobs" if fate == "vanish":
        complain("\n".join(f"Job <{number}> is not found" for number in numbers), 255)
    case "bjobs":
        bjobs()

    case "condor_submit" if fate == "reject":
        complain("ERROR: Failed to commit job submission into the queue.", 1)
    case "condor_submit":
        condor_submit(Path(words[-1]).read_text())
    case "condor_q" if fate == "down":
        complain("-- Failed to fetch ads from: <127.0.0.1:9618> : submit.example", 1)
    case "condor_q" if fate != "vanish":
        held = "5 6 Error from slot1@node1: Failed to execute"
        for number in numbers:
            print(number, {"run": "2", "wait": "1"}.get(fate, held), end="")
            print("" if fate == "fail" else " undefined undefined")

    case "qdel" | "bkill" | "condor_rm":
        cancel()
