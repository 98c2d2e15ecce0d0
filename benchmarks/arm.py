"""Whether a 64-bit Arm node draws the same random streams, and finds the same ranks, as this one.

python benchmarks/arm.py FOLDER

It needs Debian 12 with qemu-user-static. Debian's Python for arm64, and wheels of the versions that
are installed here, are unpacked into FOLDER, and nothing is installed. QEMU emulates the processor.
"""

import json
import os
import platform
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ["numpy", "scipy", "numba", "pydantic", "charset-normalizer", "tomlkit", "cloudpickle"]
PACKAGES += ["threadpoolctl"]
REPLICATES = 200
MODELS = {
    "arx": {"a": [-1.5, 0.7], "b": [1.0, 0.5]},
    "armax": {"a": [-0.7], "b": [1.0], "c": [0.5]},
}


def report() -> None:
    """On either processor."""
    from diagnostics import NOISES
    from sps_workflow.campaign import Campaign
    from sps_workflow.measures import MEASURES
    from sps_workflow.simulation import Paths
    from sps_workflow.simulation.fingerprint import fingerprint

    ranks: dict[str, list[int]] = {}
    for name, system in MODELS.items():
        values = {"n": [12, 100], "m": 100, "replicates": REPLICATES, "system": system}
        values["input"] = {"kind": "ar1", "pole": 0.75, "innovation_variance": 1.0}
        values["noise"] = {kind: {"kind": kind, **keys} for kind, keys in NOISES.items()}
        campaign = Campaign.from_dict(values)
        for scenario in campaign.scenarios():
            found = MEASURES["runs"].compute(Paths.of(campaign, scenario), range(REPLICATES))
            ranks[f"{name}, {scenario}"] = found["true_rank"].tolist()
    print(json.dumps([platform.machine(), fingerprint(campaign), ranks]))


def unpack(folder: Path) -> None:
    for part in ("lists/partial", "archives/partial"):
        (folder / "apt" / part).mkdir(parents=True, exist_ok=True)
    (folder / "apt/status").touch()
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::Cache": folder / "apt",
    }
    options |= {
        "Dir::State::Lists": folder / "apt/lists",
        "Dir::State::Status": folder / "apt/status",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in options.items())]
    subprocess.run([*apt, "update"], check=True)
    wanted = "python3.11", "libstdc++6"
    subprocess.run([*apt, "install", "-yd", "--no-install-recommends", *wanted], check=True)
    for package in folder.glob("apt/archives/*.deb"):
        subprocess.run(["dpkg", "-x", package, folder], check=True)
    pins = (ROOT / "constraints.txt").read_text()
    wheels = [f"{name}=={metadata.version(name)}" for name in PACKAGES]
    wheels += re.findall(r"^llvmlite==\S+", pins, re.MULTILINE)
    tags = [f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_27", "_2_28")]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:", *tags]
    subprocess.run(
        [*pip, "--python-version=3.11", "--target", folder / "wheels", *wheels], check=True
    )


def main(folder: Path) -> None:
    from sps_workflow.simulation.fingerprint import differing

    if not (folder / "wheels").exists():
        unpack(folder)
    paths = os.pathsep.join(map(str, [folder / "wheels", ROOT, ROOT / "workflow"]))
    given = {"PYTHONHOME": str(folder / "usr"), "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    # Under emulation, LLVM would take the name and the features of the host's processor.
    given |= {"NUMBA_CPU_NAME": "neoverse-n1", "NUMBA_CPU_FEATURES": "+neon"}
    given["NUMBA_CACHE_DIR"] = str(folder / "cache")
    emulated = ["qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", str(folder)]
    emulated.append(str(folder / "usr/bin/python3.11"))
    (here, streams, ranks), (there, other_streams, other_ranks) = (
        json.loads(subprocess.check_output([*python, __file__, "--report"], env=os.environ | own))
        for python, own in (([sys.executable], {}), (emulated, given))
    )
    pairs = [pair for key in ranks for pair in zip(ranks[key], other_ranks[key], strict=True)]
    unequal, stream = sum(one != other for one, other in pairs), differing(streams, other_streams)
    print(f"{here} against {there}: {unequal} of {len(pairs):,} ranks differ")
    print(f"the stream of {stream} differs" if stream else f"all {len(streams)} fingerprints agree")
    sys.exit(bool(unequal or stream))


if __name__ == "__main__":
    report() if sys.argv[1] == "--report" else main(Path(sys.argv[1]).resolve())
