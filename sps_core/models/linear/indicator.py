"""What the compiled indicators of the linear families share."""

from abc import abstractmethod
from typing import ClassVar

from sps_core.models.indicator import Indicator
from sps_core.models.linear.data import LinearData
from sps_core.regions import Hints

_DOUBTFUL_THRIFT = 0.25


class LinearIndicator(Indicator):
    """Fast kernels settle most ranks, and a careful one the rest."""

    model: LinearData
    careful_price: ClassVar[float]  #: in points of the fast kernel

    @abstractmethod
    def _thrift(self) -> float:
        """How many times the usual number of points a search can afford."""

    def hints(self) -> Hints:
        if self.model.nearly_singular or self.model.nearly_exact:
            return super().hints()._replace(thrift=_DOUBTFUL_THRIFT, is_doubtful=True)
        return super().hints()._replace(thrift=self._thrift())
