"""What the batches of the linear families share."""

from abc import abstractmethod

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import OPEN_LOOP, Law, Structure
from sps_core.models.batch import Batch
from sps_core.models.linear.data import LinearData
from sps_core.models.record import Record


class LinearBatch(Batch):
    """Outputs are (records, T), and inputs and references (records, T, inputs)."""

    def __init__(
        self,
        structure: Structure,
        y: FloatArray,
        u: FloatArray,
        reference: FloatArray,
        law: Law = OPEN_LOOP,
    ) -> None:
        self.structure, self.y, self.u, self._reference, self._law = structure, y, u, reference, law

    def __len__(self) -> int:
        return len(self.y)

    def record(self, r: int) -> Record:
        return Record(self._model(r), self._reference[r], *self._law)

    @abstractmethod
    def _model(self, r: int) -> LinearData: ...
