"""What the tables `[system]` and `[model]` have in common, whatever their kind."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from sps_core.arrays import FloatArray
from sps_workflow.settings import Section, listed, shown
from sps_workflow.systems.system import System

#: What calling a system's function has shown, in JSON's types and under keys of the system's
#: choice. A cube keeps them, so that it opens without the function.
Findings = dict[str, Any]


class Setting(NamedTuple):
    """The rest of a campaign, as far as its system may need it."""

    model: Any  #: the table of the system's own kind, or None
    controller: Any  #: likewise
    has_input: bool
    n: list[int]
    #: (attempt, samples, inputs, noises) gives one record's draws, each (samples, count).
    trial: Callable[[int, int, int, int], tuple[FloatArray, FloatArray]]
    findings: Findings


class SystemTable(Section):
    beside: ClassVar[tuple[str, ...]] = ("model", "controller")  #: the tables that it takes

    @abstractmethod
    def resolve(self, setting: Setting) -> System:
        """Raises ValueError, which starts with the key at fault, unless the tables fit together."""


class ModelTable(Section):
    target: Any = Field(
        default=None,
        description="The vector whose coverage is measured in place of `θ*`. It is a value for "
        'each parameter, or `"limit"` for where the estimate goes as n grows. A '
        "model that cannot hold the system needs it.",
    )

    @model_validator(mode="after")
    def _has_a_usable_target(self) -> Self:
        if self.target is not None and self.target != "limit":
            if not all(type(v) in (int, float) and abs(v) <= 1e100 for v in listed(self.target)):
                raise ValueError(
                    f"target = {shown(self.target)} is not valid; give a list with a finite number "
                    'for each parameter, or "limit"'
                )
            self.__dict__["target"] = [float(value) for value in listed(self.target)]
        return self

    def check_target(self, names: list[str]) -> None:
        if isinstance(self.target, list) and len(self.target) != len(names):
            raise ValueError(
                f"model.target = {shown(self.target)} does not suit the model; give a value for "
                f"each of {', '.join(names)}"
            )
