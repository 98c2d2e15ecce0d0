"""What a user has said of a model's structure, and the structures that this leaves open."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from sps_core.geometry.structure import Delay, Structure

#: The polynomials that each family may have, and those of which it needs one.
FAMILIES = {"ARX": ("ab", ""), "ARMAX": ("abc", "c"), "OE": ("bf", "f"), "BJ": ("bcdf", "cd")}
_ANY = "abcdf", ""


class Wanted(NamedTuple):
    """None leaves a choice open."""

    na: int | None = None
    nb: int | None = None
    nc: int | None = None
    nd: int | None = None
    nf: int | None = None
    nk: Delay | None = None
    intercept: bool | None = None
    inputs: int = 0

    def smallest(self) -> Structure:
        """Each open order is as low as it can be."""
        given = {key: value for key, value in self._asdict().items() if value is not None}
        return Structure._make((Structure(nb=min(1, self.inputs))._asdict() | given).values())

    def families(self) -> list[tuple[str, str]]:
        """Those that have every polynomial that was asked for, or else the general model."""
        asked = {letter for letter in "acdf" if getattr(self, f"n{letter}")}
        fitting = [family for family in FAMILIES.values() if asked <= set(family[0])]
        if not self.inputs and "d" not in asked:  # C / D would be the ARMA model once more
            fitting = [family for family in fitting if "a" in family[0]]
        return fitting or [_ANY]

    def allows(self, structure: Structure, family: tuple[str, str]) -> bool:
        orders = dict(zip("abcdf", structure[:5], strict=True))
        may, needs = family
        return (
            all(given in (None, own) for given, own in zip(self, structure, strict=True))
            and all(order == 0 or (order > 0 and letter in may) for letter, order in orders.items())
            and (not needs or any(orders[letter] for letter in needs))
            and bool(structure.nb) == bool(self.inputs)
            and not (structure.nf and not structure.nb)
            and structure.d > 0
        )

    def arx_orders(self, most: int) -> Iterator[Structure]:
        """Every choice of the open ones, with up to so many parameters and one delay."""
        smallest = self.smallest()._replace(nc=0, nd=0, nf=0)
        for na, nb, intercept in itertools.product(range(most + 1), range(most + 1), (False, True)):
            structure = smallest._replace(na=na, nb=nb, intercept=intercept)
            if structure.d <= most and self.as_arx().allows(structure, FAMILIES["ARX"]):
                yield structure

    def as_arx(self) -> "Wanted":
        return self._replace(nc=0, nd=0, nf=0)


def _plainness(structure: Structure) -> int:
    """The place of its family among `FAMILIES`."""
    has = {letter for letter, order in zip("abcdf", structure[:5], strict=True) if order}
    return [has <= set(may) for may, _ in (*FAMILIES.values(), _ANY)].index(True)


def family_of(structure: Structure) -> str:
    name = [*FAMILIES, "general"][_plainness(structure)]
    return name if structure.nb else name.removesuffix("X").replace("BJ", "ARMA")


def options(structure: Structure) -> dict[str, Any]:
    """As the data classes take them."""
    return {key: value for key, value in structure._asdict().items() if key != "inputs"}


def with_delay(structure: Structure, input: int, delay: int) -> Structure:
    delays = [delay if i == input else structure.delay(i) for i in range(structure.inputs)]
    return structure._replace(nk=tuple(delays) if len(set(delays)) > 1 else delay)


def neighbours(structure: Structure) -> Iterator[Structure]:
    """One step away, and not always valid."""
    yield structure._replace(intercept=not structure.intercept)
    # A pole and a zero mostly come and go together.
    groups = *"abcdf", "ab", "ac", "abc", "bf", "cd"
    for letters, step in itertools.product(groups, (1, -1)):
        changes = {f"n{x}": getattr(structure, f"n{x}") + step for x in letters}
        yield structure._replace(**changes)
    for step in (1, -1) if structure.inputs else ():
        earlier = structure._replace(nb=structure.nb + step)  # B grows or shrinks at its front
        for i in range(structure.inputs):
            yield with_delay(structure, i, structure.delay(i) + step)
            earlier = with_delay(earlier, i, structure.delay(i) - step)
        yield earlier
        for up, down in ("ac", "bc", "ab", "cd"):
            changes = {
                f"n{x}": getattr(structure, f"n{x}") + s for x, s in ((up, step), (down, -step))
            }
            yield structure._replace(**changes)
