"""The public members of a campaign that only read its design, as the workflow itself does."""

from abc import abstractmethod
from typing import NamedTuple

from sps_core.geometry.structure import Structure
from sps_workflow.campaign.design import Design
from sps_workflow.campaign.methods import MethodSettings
from sps_workflow.campaign.tables import Tables
from sps_workflow.errors import InputError
from sps_workflow.systems.polynomial.resolved import PolynomialSystem


class Orders(NamedTuple):
    """Of a fitted ARX model, as `ArxData` takes them."""

    na: int
    nb: int
    nk: int
    intercept: bool

    @property
    def d(self) -> int:
        return self.na + self.nb + self.intercept

    @property
    def parameter_names(self) -> list[str]:
        return Structure(self.na, self.nb, intercept=self.intercept, inputs=1).parameter_names


class Delegates(Tables):
    @property
    @abstractmethod
    def _design(self) -> Design: ...

    def limit_key(self, noise: str) -> str:
        """Return a digest of all that the limit under this noise depends on."""
        return self._design.limit_key(noise)

    def methods_on_trial(self) -> dict[str, MethodSettings]:
        """Return the methods by label: the built-in SPS, and then the others, sorted."""
        return dict(self._design.methods)

    def q(self, m: int) -> int:
        """Return ⌊(1 - confidence) m⌋, the number of ranks that SPS rejects among `m`."""
        return self._design.q(m)

    @property
    def structure(self) -> Structure:
        """The orders of the fitted model, if the system is a polynomial one."""
        if not isinstance(system := self._design.system, PolynomialSystem):
            raise InputError(f"{self._design.source}: only a polynomial system has orders")
        return system.structure

    @property
    def orders(self) -> Orders | Structure:
        """The orders as `ArxData` takes them if it is ARX with one input, or else `structure`."""
        own = self.structure
        is_simple = own.is_arx and own.inputs <= 1
        return Orders(own.na, own.nb, own.delay(), own.intercept) if is_simple else own

    @property
    def d(self) -> int:
        """The number of the fitted model's parameters."""
        return self._design.d

    @property
    def has_target(self) -> bool:
        """Whether `model.target` is given."""
        return self._design.system.has_target

    @property
    def has_limit(self) -> bool:
        """Whether `model.target` is `"limit"`."""
        return self._design.system.has_limit

    @property
    def region_replicates(self) -> int:
        """The number of replicates whose region is measured."""
        return self._design.region_replicates

    @property
    def proof_replicates(self) -> int:
        """The number of replicates whose region gets a proof."""
        return self._design.proof_replicates

    @property
    def method_replicates(self) -> int:
        """The number of replicates on which the methods run."""
        return self._design.method_replicates

    @property
    def method_region_replicates(self) -> int:
        """The number of replicates in which each method's region is measured."""
        return self._design.method_region_replicates

    @property
    def statistic_replicates(self) -> dict[str, int]:
        """The number of replicates of each statistic, by label and sorted."""
        return self._design.statistic_replicates

    @property
    def max_pole(self) -> float:
        """The modulus of Θ_c."""
        return self._design.region.max_pole

    @property
    def offsets(self) -> list[float]:
        """The offsets at which the methods are tested, sorted and with 0 among them."""
        return self._design.offsets
