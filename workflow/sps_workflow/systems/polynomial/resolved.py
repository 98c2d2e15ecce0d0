"""A polynomial system with its controller and its model."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import MOST_PARAMETERS, OPEN_LOOP, Law
from sps_core.methods import Method
from sps_core.models.families import batch_of, late_kernels
from sps_core.models.linear import recursions
from sps_core.proofs import LARGEST_POLE, MOST_POLES, late_proof_kernels
from sps_workflow.settings import listed
from sps_workflow.systems.polynomial import tables, words
from sps_workflow.systems.polynomial.tables import MARGINAL, STABLE, largest_root, roots_within
from sps_workflow.systems.system import NO_PROOFS, Key, Needs, Simulated, System, check_finite
from sps_workflow.systems.tables import Setting, SystemTable

_BATCH_SAMPLES = 2**16
_BEYOND_ARX = "for models beyond ARX, the claim is that of Csáji, Campi and Weyer (CDC 2012)"


class Polynomial(tables.System, SystemTable):
    """The system A y = (B / F) u + (C / D) noise, the default kind.

    A, C, D and F leave out their leading 1.
    """

    kind: Literal["polynomial"] = Field(default="polynomial", exclude=True)

    def resolve(self, setting: Setting) -> System:
        return PolynomialSystem(self, setting)


class PolynomialSystem(System):
    most_names = 2 * MOST_PARAMETERS + 1

    def __init__(self, system: tables.System, setting: Setting) -> None:
        self._system, self._model = system, setting.model or tables.Model()
        self._controller = controller = setting.controller
        self.structure = structure = self._model.structure(system)
        self._check(setting.has_input)
        self.parameter_names, target = structure.parameter_names, self._model.target
        self.has_target, self.has_limit = bool(target), target == "limit"
        self._theta = np.array(
            [] if self.has_limit else target or self._model.true_parameter(system)
        )
        self._own, self._parts = system.structure, system.parts
        self.inputs, self._delays = max(structure.inputs, self._own.inputs), listed(system.nk)
        self.is_open_loop = not (controller and any(controller.numerator))
        self.is_iterative, self.source = not structure.is_arx, _BEYOND_ARX * (not structure.is_arx)
        self.excitation = structure.d if structure.nb else 0
        lags = self._delays * bool(structure.nb) + [1] * bool(structure.indices("acd"))
        is_at_rest = not (structure.intercept or any(system.initial_output or ()))
        self.idle_samples = min(lags, default=0) * is_at_rest

    def theta(self, n: int) -> FloatArray:
        return self._theta.copy()

    def _check(self, has_input: bool) -> None:
        system = self._system
        self._model.check(system)
        if self._controller:
            self._controller.check(system)
        elif not system.structure.is_arx:
            try:
                system.check_roots("a", MARGINAL, "is unstable")
            except ValueError as error:
                raise ValueError(f"system.{error}") from None
        if (self.structure.nb or system.b) and not has_input:
            needs = "system.b" if system.b else "model.nb"
            raise ValueError(f"input is missing, and {needs} needs one; add an [input] table")

    def simulate(self, input: FloatArray, noise: FloatArray) -> Simulated:
        structure, law, (records, n, _) = self.structure, OPEN_LOOP, noise.shape
        start, delay = max(structure.history, self._own.history), self._own.delay
        u = reference = np.zeros((max(1, self.inputs), records, start + n))
        reference[: self.inputs, :, start:] = input.transpose(2, 0, 1)
        a, b, c, d, f = (np.array(part, float) for part in self._parts)
        initial, coloured = np.array(self._system.initial_output, float), noise[:, :, 0]
        if len(c) or len(d):
            coloured = recursions.filtered(np.append(1.0, c), np.append(1.0, d), coloured)
        if self._controller:
            law = Law(np.array(self._controller.numerator), np.array(self._controller.denominator))
            loop = a, b[0], f[0], delay(), initial, reference[0], coloured, *law
            y, applied = recursions.simulate_loop(*loop)
            u = applied[None]
        else:
            driving = [
                recursions.filtered(np.ones(1), np.append(1.0, own), u[i]) if len(own) else u[i]
                for i, own in enumerate(f)
            ]
            for i in range(1, len(b)):  # the further inputs join the noise
                moved = recursions.simulate(a[:0], b[i], delay(i), a[:0], driving[i], coloured)
                coloured = np.ascontiguousarray(moved[:, start:])
            y = recursions.simulate(a, b[0], delay(), initial, driving[0], coloured)
        check_finite(y)
        used = slice(start - structure.history, None)  # by a model that is smaller than the system
        u, reference = (x[: structure.inputs, :, used].transpose(1, 2, 0) for x in (u, reference))
        batch = batch_of(
            structure, y[:, used], u, reference, law if structure.inputs else OPEN_LOOP
        )
        return Simulated(batch, y[:, used], noise[:, :, 0])

    def key(self) -> Key:
        target = {"target": self._model.target} if self.has_target else {}
        return {
            "system": self._system.model_dump(),
            "model": self.structure._asdict() | target,
            "controller": self._controller.model_dump() if self._controller else {},
        }

    def check(self, method: Method) -> None:
        method.check_structure(self.structure)

    def unmet(self, max_pole: float, dull: Callable[[int], str]) -> list[str]:
        if not self.structure.is_arx:
            return ["the theorem is about ARX models, and this one has a C, a D or an F"]
        if self.inputs > 1:
            return ["the theorem is about one input, and this system has several"]
        if self.has_target:
            return []
        (na, nb, *_), theta, reasons = self.structure, self._theta.tolist(), []
        if not roots_within(theta[:na], STABLE):
            reasons.append("the system is unstable (Assumption 4)")
        elif not roots_within(theta[:na], max_pole):
            reasons.append(f"a pole lies outside Θ_c, max_pole = {max_pole} (Assumption 4)")
        if nb and not _coprime(theta[:na], theta[na : na + nb]):
            reasons.append("A and B are not coprime (Assumption 3)")
        # Theorem 2 as stated omits persistent excitation, but its proof uses it.
        if nb and (why := dull(na + nb)):
            reasons.append(f"{why} (Assumption 6)")
        return reasons

    def largest_pole(self, theta: FloatArray, modulus: float) -> float | None:
        filters = [theta[place] for place in self.structure.places("acdf")]
        is_within = all(roots_within(own, modulus) for own in filters)
        return None if is_within else max(map(largest_root, filters))

    def proof_obstacle(self, max_pole: float) -> str:
        if not self.structure.is_arx:
            return NO_PROOFS
        if self.structure.na > MOST_POLES or (self.structure.na and max_pole > LARGEST_POLE):
            return (
                f"nothing can be proved with over {MOST_POLES} poles or a region.max_pole over "
                f"{LARGEST_POLE:g}"
            )
        return ""

    def cautions(self, whitenings: Mapping[str, Sequence[float]]) -> Iterator[str]:
        yield from words.about_coefficients(self._system, bool(self._controller))
        for label, whitening in whitenings.items():
            if len(whitening) > 1 and not self.has_target:
                yield from words.about_coloured_noise(
                    self._system, self._model, self._theta, label, whitening
                )

    def idle_keys(self, n: int) -> dict[str, str]:
        system, idle = self._system, {}
        if not (self.structure.nb or system.b):
            keys = ["the table [input]"] + ["system.nk"] * (system.nk != 1)
            idle = dict.fromkeys(keys, "system.b is empty")
        if self.structure.nb and min(self._delays) >= n:
            idle["the table [input]"] = f"system.nk = {system.nk} delays it beyond n = {n}"
        if not self.structure.indices("acdf"):
            idle["region.max_pole"] = "system.a is empty"
        return idle

    def needs(self, n: int, m: int, *, methods: bool, proofs: bool) -> Needs:
        own, size = self.structure, 0.0
        if self.is_iterative:  # the scans, and every copy's errors
            size += 100e6 + 24 * n * m * methods
        if proofs:  # the tables that are kept, and one copy's signals
            size += 150e6 + 8 * n * (own.d + 1) * (own.na + 2) ** 2
        samples = _BATCH_SAMPLES * (2 if self.is_iterative else 1)
        late = late_kernels(own) + late_proof_kernels(own) * proofs
        return Needs(own._replace(nk=1), samples, max(self._delays), size, late)

    def equations(self) -> list[str]:
        return words.equations(self._system, None if self.is_open_loop else self._controller)

    def outline(self) -> Hashable:
        return self.is_open_loop, self._own._replace(nk=1)

    def in_order(self, names: Iterable[str]) -> list[str]:
        """By letter, input and lag. The intercept comes last."""

        def place(name: str) -> tuple[object, ...]:
            lag, _, input = name[1:].partition("_u")
            return name == "c", name[0], int(input or 0), int(lag or 0)

        return sorted(set(names), key=place)


def _coprime(a: list[float], b: list[float]) -> bool:
    """Whether A and B share no root. Each is tried at the other's, as double roots get blurred."""
    if a and a[-1] == b[-1] == 0:  # both orders are too high, so any common factor would fit
        return False
    first, second = np.trim_zeros(np.array([1.0, *a])), np.trim_zeros(np.array(b))
    if not len(second):
        return len(first) == 1
    for one, other in ((first, second), (second, first)):
        roots = np.roots(one)
        terms = np.polyval(np.abs(other), np.abs(roots))
        if (np.abs(np.polyval(other, roots)) <= 1e-9 * terms).any():
            return False
    return True
