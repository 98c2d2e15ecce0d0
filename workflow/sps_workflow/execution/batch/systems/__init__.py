"""What differs between batch systems: one class for each."""

from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems.base import System
from sps_workflow.execution.batch.systems.htcondor import HTCondor
from sps_workflow.execution.batch.systems.lsf import Lsf
from sps_workflow.execution.batch.systems.pbs import Pbs
from sps_workflow.execution.batch.systems.sge import GridEngine
from sps_workflow.execution.batch.systems.slurm import Slurm

_SYSTEMS: dict[str, type[System]] = {
    "slurm": Slurm,
    "pbs": Pbs,
    "sge": GridEngine,
    "lsf": Lsf,
    "htcondor": HTCondor,
}


def system_for(profile: Profile) -> System:
    return _SYSTEMS[profile.scheduler](profile)
