"""One point of a campaign, with every default filled in. It is all that a run is made from."""

import functools
import hashlib
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from sps_core import choose_q
from sps_core.arrays import FloatArray
from sps_workflow.campaign.inputs import Input
from sps_workflow.campaign.methods import BUILT_IN, PLAIN_SPS, MethodSettings, Power
from sps_workflow.campaign.noise import Noise
from sps_workflow.campaign.scenario import Scenario
from sps_workflow.campaign.signal import Signal
from sps_workflow.campaign.sizes import Counted, ProofSettings, RegionSettings
from sps_workflow.campaign.sources import Limit, Origin
from sps_workflow.campaign.statistics import Statistic
from sps_workflow.campaign.tables import Tables
from sps_workflow.errors import InputError
from sps_workflow.statements.statement import Statement
from sps_workflow.systems.system import Key, System
from sps_workflow.systems.tables import Setting

OF_REGIONS = "radius", "volume", "extent"

C = TypeVar("C", bound=Counted)


@dataclass(frozen=True, eq=False)
class Design:
    source: str  #: what messages call it
    seed: int
    confidence: float
    n: list[int]
    m: list[int]
    system: System
    input: Input | None
    noise: Mapping[str, Noise]
    methods: Mapping[str, MethodSettings]  #: the built-in SPS and then the others, or none at all
    power: Power | None
    statistics: Mapping[str, Statistic]
    claims: Mapping[str, Statement]
    tables: Mapping[str, Counted]  #: those of the file that ask for a measure, by their names
    #: How many replicates of each scenario get each measure, by the dotted key that can say so.
    counts: Mapping[str, int]
    limits: Mapping[str, Limit]  #: by `limit_key`; laying out a cube finds them

    @classmethod
    def of(cls, tables: Tables, source: str, origin: Origin) -> Self:
        """Raises ValueError unless the system's tables fit together."""
        others = tables.model, tables.controller, bool(tables.input), tables.n
        setting = Setting(*others, functools.partial(_trial, tables), origin.findings)
        counted = {name: table for name, table in tables if isinstance(table, Counted)}
        is_trial = tables.method is not None or tables.methods or tables.power
        methods = {BUILT_IN: PLAIN_SPS} | dict(sorted((tables.method or {}).items()))
        return cls(
            source=source,
            seed=tables.seed,
            confidence=tables.confidence,
            n=tables.n,
            m=tables.m,
            system=tables.system.resolve(setting),
            input=tables.input,
            noise=tables.noise,
            methods=methods if is_trial else {},
            power=tables.power,
            statistics=dict(sorted((tables.statistic or {}).items())),
            claims=dict(sorted((tables.claim or {}).items())),
            tables=counted,
            counts=_counts(tables, counted, is_trial=bool(is_trial)),
            limits=origin.limits,
        )

    def table(self, kind: type[C]) -> C:
        """The one of this class, with its defaults if the file has none."""
        return next((own for own in self.tables.values() if isinstance(own, kind)), None) or kind()

    @property
    def region(self) -> RegionSettings:
        return self.table(RegionSettings)

    @property
    def proof(self) -> ProofSettings:
        return self.table(ProofSettings)

    @property
    def d(self) -> int:
        return len(self.system.parameter_names)

    @property
    def tying_n(self) -> int:
        """Up to this n the model fits every record exactly, so that all statistics tie."""
        return self.d // self.system.outputs + self.system.idle_samples

    @property
    def replicates(self) -> int:
        return self.counts["replicates"]

    @property
    def region_replicates(self) -> int:
        return self.counts["region.replicates"]

    @property
    def proof_replicates(self) -> int:
        return self.counts["proof.replicates"]

    @property
    def method_replicates(self) -> int:
        return self.counts["methods.replicates"]

    @property
    def method_region_replicates(self) -> int:
        return self.counts["methods.regions"]

    @property
    def statistic_replicates(self) -> dict[str, int]:
        return {label: self.counts[f"statistic.{label}.replicates"] for label in self.statistics}

    @property
    def values(self) -> dict[str, int]:
        """What a claim can be about, each with its number of replicates."""
        of_regions = dict.fromkeys(
            OF_REGIONS * bool(self.region_replicates), self.region_replicates
        )
        return of_regions | self.statistic_replicates

    @property
    def offsets(self) -> list[float]:
        """At which the methods are tested, sorted and with 0 among them."""
        return sorted({0.0, *(self.power.offsets if self.power else ())})

    def q(self, m: int) -> int:
        return choose_q(self.confidence, m)

    def scenarios(self) -> list[Scenario]:
        return list(itertools.starmap(Scenario, itertools.product(self.noise, self.n, self.m)))

    def variance(self, noise: str) -> float:
        """The model's σ²; NaN unless the noise is i.i.d., with a variance that is known."""
        return self.noise[noise].true_variance() * self.system.noise_factor

    @property
    def has_equal_inputs(self) -> bool:
        return bool(self.system.inputs > 1 and self.input and not self.input.random)

    def excites(self, order: int) -> bool:
        """Whether the input, if there is one, is persistently exciting of this order."""
        return not self.input or (self.input.excites(order) and not self.has_equal_inputs)

    @property
    def may_lack_ellipsoids(self) -> bool:
        """For a reason other than rounding, and one that need make no statistics tie."""
        order = self.system.excitation
        return self.system.is_flat or bool(order and not self.excites(order))

    def target(self, noise: str, n: int) -> FloatArray:
        """The vector whose coverage is measured."""
        if not self.system.has_limit:
            return self.system.theta(n)
        if (limit := self.limits.get(self.limit_key(noise))) is None:
            raise InputError(f"{self.source}: the limit is not known yet; read it from the cube")
        return np.array(limit["theta"])

    def steps(self, n: int) -> FloatArray:
        """From the `target` to the point at each of the `offsets`, (offsets, d)."""
        if not self.power:
            return np.zeros((1, self.d))
        return np.outer(
            self.offsets, self.power.unit(n) * self.power.vector(self.system.parameter_names)
        )

    def key(self, noise: str) -> Key:
        """What decides the records under this noise, beside the seed and their length."""
        signals = {"input": self.input, "noise": self.noise[noise]}
        return self.system.key() | {name: own.definition() for name, own in signals.items() if own}

    def limit_key(self, noise: str) -> str:
        """A digest of the seed and the `key`. Cubes store limits under it, so its form is fixed."""
        key = self.key(noise)
        tables = {
            "seed": self.seed,
            "system": key["system"],
            "controller": key["controller"] or None,
        }
        orders = [value for name, value in key["model"].items() if name != "target"]
        signals = [key[name] for name in ("input", "noise") if name in key]
        text = json.dumps([tables, orders, signals], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def parameters_of(designs: Sequence[Design]) -> list[str]:
    return designs[0].system.in_order(k for own in designs for k in own.system.parameter_names)


def _trial(
    tables: Tables, attempt: int, samples: int, inputs: int, noises: int
) -> tuple[FloatArray, FloatArray]:
    """As `Setting.trial`. The noises take turns."""
    rng, label = np.random.default_rng(attempt), sorted(tables.noise)[attempt % len(tables.noise)]

    def drawn(key: str, signal: Signal | None, count: int) -> FloatArray:
        try:
            rows = [signal.draw(rng, samples) for _ in range(count)] if signal else []
        except InputError as error:
            raise InputError(f"{key}.{error}") from None
        return np.reshape(rows, (count, samples)).T

    if inputs and tables.input and samples > (length := tables.input.longest()):
        raise InputError(f"input has {length} values, and n + system.extra is {samples}; lower n")
    return drawn("input", tables.input, inputs), drawn(
        f"noise.{label}", tables.noise[label], noises
    )


def _counts(tables: Tables, counted: Mapping[str, Counted], *, is_trial: bool) -> dict[str, int]:
    """A table that gives no number gets every replicate, and `proof` gets every region."""
    every = tables.replicates
    counts = {"replicates": every, "region.replicates": 0, "methods.replicates": every * is_trial}
    counts |= {f"{name}.replicates": table.replicates or every for name, table in counted.items()}
    regions, proof, methods = counts["region.replicates"], tables.proof, tables.methods
    counts["proof.replicates"] = (proof.replicates or regions) if proof else 0
    counts["methods.regions"] = (methods.regions or 0) if methods else 0
    for label, statistic in sorted((tables.statistic or {}).items()):
        counts[f"statistic.{label}.replicates"] = statistic.replicates or every
    return counts
