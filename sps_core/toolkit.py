"""What the core offers to `sps_workflow`, beside the names of `sps_core` and `sps_core.methods`.

The workflow may import nothing else of the core, so every other module is free to move. These
names trust their arguments, and the two packages are released together, so they are not promised
to other programs.
"""

from sps_core import recursions, signs
from sps_core.arrays import (
    BoolArray,
    ByteArray,
    FloatArray,
    IntArray,
    finite_array,
    positive_number,
    whole_number,
)
from sps_core.bands import Transfer
from sps_core.batches import Batch, batch_of, data_of
from sps_core.ellipsoid import chi_square_quantile, f_quantile
from sps_core.experiments import (
    Several,
    checked_signals,
    overlapping,
    spans_of,
    starts_of,
    stretches,
)
from sps_core.kernels.compiler.ahead import compiled_ahead
from sps_core.kernels.compiler.jit import compile_module
from sps_core.kernels.compiler.peak import FLOPS_PER_TURN, multiply_add
from sps_core.kernels.random.philox import Generators
from sps_core.labels import index_of, parameter_array
from sps_core.linear import LinearData, checked_delay
from sps_core.methods.function import checked_p_values
from sps_core.methods.method import Condition, Record, ranks
from sps_core.proofs import LARGEST_POLE, MOST_POLES, enclose, obstacle, quick_effort
from sps_core.regions import resolution
from sps_core.signs import MOST_SIGNS, MOST_SUMS
from sps_core.stability import all_within, poles_within
from sps_core.structure import MOST_PARAMETERS, Delay, Structure
from sps_core.systems import is_system, ratio_of
from sps_core.threads import ONE_THREAD, one_thread


def late_kernels(structure: Structure, proving: bool) -> list[str]:
    """The modules whose kernels a region of such a model needs last."""
    if not structure.is_arx:
        return ["sps_core.kernels.polynomial.careful", "sps_core.kernels.polynomial.sweeps"]
    na, others = structure.na, structure.d - structure.na
    grid = ["regions.grid.cells", "regions.grid.refinement", "arx.arms"]
    grid += ["kernels.tiers.nodes", "kernels.tiers.interpolant"]
    search = grid if others and na + others <= 3 else ["kernels.tiers.careful", "arx.arms"]
    proof = ["proofs.cells", "proofs.geometry", "proofs.branching"] if proving else []
    return [f"sps_core.{name}" for name in search + proof]
