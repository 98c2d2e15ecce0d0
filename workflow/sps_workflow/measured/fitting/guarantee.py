"""What may be said of a region's confidence. No other module decides that."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from sps_core import Model
from sps_core.methods import Method
from sps_core.models.linear.data import LinearData
from sps_workflow.measured.fitting.orders import family_of

EXACTLY, APPROXIMATELY, IF_RIGHT = "exactly", "approximately", "if the chosen model is right"
AT_LEAST = "at least"  #: of a conservative method
ASSUMPTIONS = (
    "no flip of signs changes the noise's joint law, and the input does not depend on the noise "
    "(no feedback)"
)
_NOISES = {
    "symmetric": "symmetric",
    "independent": "independent",
    "identical": "identically distributed",
}

Family = Literal["ARX", "ARMAX", "OE", "BJ", "general", "AR", "ARMA", "state space"]
Pieces = Literal["one", "experiments", "gaps", "unknown gaps"]


class Setting(NamedTuple):
    """Whatever a test must vary to show that the confidence is exact wherever it is called so."""

    family: Family
    pieces: Pieces
    from_rest: bool
    is_blocked: bool  #: a sign is held for several samples
    method: type[Method]

    @classmethod
    def of(cls, data: Model, gaps: Sequence[float], method: Method) -> "Setting":
        """`gaps` are those of `Measured`."""
        own = getattr(method, "block", 1) > 1, type(method)
        if not isinstance(data, LinearData):
            return cls("state space", "one", False, *own)
        pieces: Pieces = "experiments" if gaps else "one"
        if lost := [gap for gap in gaps if gap != float("inf")]:
            pieces = "gaps" if all(gap >= 0 for gap in lost) else "unknown gaps"
        family: Family = family_of(data.structure)  # type: ignore[assignment]
        return cls(family, pieces, data.from_rest, *own)


class Guarantee(NamedTuple):
    inexact: list[str]  #: why the confidence is only approximate
    doubtful: list[str]  #: why the model may be wrong
    is_conservative: bool
    needs: str  #: of the noise, as a clause

    @property
    def word(self) -> str:
        """The weakest that applies."""
        return IF_RIGHT if self.doubtful else self.degree

    @property
    def degree(self) -> str:
        """If the model is right."""
        return APPROXIMATELY if self.inexact else AT_LEAST if self.is_conservative else EXACTLY

    def stated(self, confidence: str) -> str:
        if self.doubtful:
            return f"{self.degree} {confidence} {IF_RIGHT}".removeprefix(f"{EXACTLY} ")
        return f"{self.degree} {confidence}"


def guarantee(setting: Setting, flaws: Sequence[str] = (), doubts: Sequence[str] = ()) -> Guarantee:
    """`flaws` are the record's own, and `doubts` are about its model."""
    method = setting.method
    doubts = [*doubts, *[f"it rests on --{method.rests_on}"] * bool(method.rests_on)]
    noise = [_NOISES[key] for key in method.exact_when or method.valid_when if key in _NOISES]
    needs = f", for noise that is {' and '.join(noise)}" * bool(noise)
    return Guarantee([*_inexact(setting), *flaws], doubts, not method.exact_when, needs)


def _inexact(setting: Setting) -> Iterator[str]:
    method, is_arx = setting.method, setting.family in ("ARX", "AR")
    has_filters = not is_arx and setting.family != "state space"
    if not (method.exact_when or method.valid_when or method.rests_on):
        yield "the method is right only as n grows"
    if has_filters and not setting.from_rest:
        yield "the filters' state at the start is unknown, and only fades during the warm-up"
    if setting.pieces == "unknown gaps":
        yield "the length of a gap is unknown, so the copies cannot run through it"
    if setting.pieces == "gaps" and not is_arx:
        yield "only the copies of an ARX model run through gaps"
    if setting.pieces in ("gaps", "unknown gaps") and setting.from_rest:
        yield "what follows a gap does not start from rest"
