"""PBS, LSF and HTCondor as their manuals describe them: `stand_in.py FOLDER COMMAND WORD…`.

The file FOLDER/fate says what becomes of a job: it may `run`, `wait`, `vanish` or `fail` to start.
The queue may also `reject` it, or be `down` for questions about it.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

folder, command, words = Path(sys.argv[1]), sys.argv[2], sys.argv[3:]
fate = (folder / "fate").read_text()
numbers = [word.partition(".")[0] for word in words if word[0].isdigit()]


def complain(text, status):
    print(text, file=sys.stderr)
    sys.exit(status)


def accept(text, program, exported):
    number = 101 + len(list(folder.glob("*.job")))
    (folder / f"{number}.job").write_text(text)
    if fate == "run":
        process = subprocess.Popen(
            program or ["bash", folder / f"{number}.job"],
            env=os.environ if exported else {"PATH": os.defpath},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        (folder / f"{number}.pid").write_text(str(process.pid))
    print("Maintenance on 24 December, from\n2 to 4 o'clock")
    return number


text = ""
if command in ("qsub", "bsub", "condor_submit"):
    text = Path(words[-1]).read_text() if words else sys.stdin.read()

match command:
    case "qsub" if fate == "reject":
        complain("qsub: Unknown queue", 170)
    case "qsub":
        print(f"{accept(text, None, '#PBS -V' in text.splitlines())}.pbs01.example")
    case "qstat" if fate == "down":
        complain("Connection refused\nqstat: cannot connect to server pbs01 (errno=111)", 255)
    case "qstat" if fate == "vanish":
        ends = ["Unknown Job Id {}.pbs01", "{}.pbs01 Job has finished, use -x or -H to obtain it"]
        complain("\n".join("qstat: " + ends[int(n) % 2].format(n) for n in numbers), 153)
    case "qstat":
        letter, comment = {
            "run": ("R", "Job run at Tue Dec 22 at 10:00 on (node1:ncpus=1)"),
            "wait": ("Q", "Not Running: Insufficient amount of res\n\tource: ncpus"),
            "fail": ("H", "job held, too many failed attempts to run"),
        }[fate]
        for number in numbers:
            print(f"Job Id: {number}.pbs01\n    job_state = {letter}\n    comment = {comment}\n")

    case "bsub" if fate == "reject":
        complain("absent: No such queue. Job not submitted.", 255)
    case "bsub":
        if not re.search(r"^#BSUB -oo? ", text, re.MULTILINE):
            (folder / "mail").touch()
        print(f"Job <{accept(text, None, True)}> is submitted to default queue <normal>.")
    case "bjobs" if fate == "down":
        complain("LSF is down. Please wait ...", 255)
    case "bjobs" if fate == "vanish":
        complain("\n".join(f"Job <{number}> is not found" for number in numbers), 255)
    case "bjobs":
        for number in numbers:
            print(number, {"run": "RUN", "wait": "PEND", "fail": "EXIT"}[fate])

    case "condor_submit" if fate == "reject":
        complain("ERROR: Failed to commit job submission into the queue.", 1)
    case "condor_submit":
        keys = {k.lower(): v for k, v in re.findall(r"^(\S+) = (.*)", text, re.MULTILINE)}
        exported = keys.get("getenv", "").lower() == "true"
        if exported and (folder / "no getenv").exists():
            complain("getenv = true command not allowed because SUBMIT_ALLOW_GETENV = false", 1)
        quoted = keys.get("arguments", '""')[1:-1].replace('""', '"').replace("''", "'\\''")
        program = [keys["executable"].replace("$(DOLLAR)", "$"), *shlex.split(quoted)]
        number = accept(text, program, exported)
        print(f"Submitting job(s).\n1 job(s) submitted to cluster {number}.")
    case "condor_q" if fate == "down":
        complain("-- Failed to fetch ads from: <127.0.0.1:9618> : submit.example", 1)
    case "condor_q" if fate != "vanish":
        held = "5 6 Error from slot1@node1: Failed to execute"
        for number in numbers:
            print(number, {"run": "2", "wait": "1"}.get(fate, held), end="")
            print("" if fate == "fail" else " undefined undefined")

    case "qdel" | "bkill" | "condor_rm":
        for number in numbers:
            (folder / f"{number}.cancelled").touch()
            with suppress(FileNotFoundError, ProcessLookupError):
                os.killpg(int((folder / f"{number}.pid").read_text()), signal.SIGKILL)
