"""What `sps region` does with a record, once its options are checked and its file is read."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from sps_core import SPS, Model, StateSpaceData, methods
from sps_core.compiler.ahead import compiled_ahead
from sps_core.geometry.structure import MOST_PARAMETERS
from sps_core.methods import Method
from sps_core.methods.method import check_model
from sps_core.models.families import late_kernels
from sps_core.models.linear.experiments import spans_of
from sps_core.proofs import late_proof_kernels
from sps_workflow.errors import InputError
from sps_workflow.measured.command.files import Files
from sps_workflow.measured.command.text import print_fit, print_states, symbols
from sps_workflow.measured.fitting.diagnostics import uses
from sps_workflow.measured.fitting.fit import Fit, about_method, check_block
from sps_workflow.measured.fitting.guarantee import Guarantee, Setting, guarantee
from sps_workflow.measured.fitting.linear_fit import LinearFit
from sps_workflow.measured.fitting.orders import options
from sps_workflow.measured.fitting.request import Request
from sps_workflow.measured.fitting.signals import Measured, check_sizes
from sps_workflow.measured.fitting.state_fit import StateFit
from sps_workflow.measured.records import Columns


class Result(NamedTuple):
    figures: dict[str, Any]  #: as the JSON has them
    print: Callable[[], None]  #: them as text


@dataclass(frozen=True)
class Study:
    """The record, and the options that mean the same for every model."""

    source: str  #: what messages call the files
    columns: Columns
    m: int
    confidence: float
    seed: int
    block: int
    name: str  #: of the method
    method: Method | None  #: None for SPS itself
    max_pole: float | None
    test: str | None
    files: Files
    status: Callable[[str], None]

    def of_output(self, request: Request, effort: float | None) -> Result:
        """With a polynomial model."""
        least = request.wanted.smallest()
        # From the last on, so that the command and its helpers do not compile the same ones.
        late = [*late_kernels(least), *late_proof_kernels(least) * (effort != 0)][::-1]
        with compiled_ahead(late * (request.most is None)):
            return self._of_output(request, effort)

    def _of_output(self, request: Request, effort: float | None) -> Result:
        columns, status, is_chosen = self.columns, self.status, request.most is not None
        with self._refusing():
            y, u = columns.values[:, 0], columns.values[:, 1:]
            signals = Measured.of(y, u, spans_of(columns.lengths), columns.gaps)
            data, choice = request.model(signals, self.method, status)
            sps = self._sps(data)
        is_dull = bool(choice and "dull input" in choice.candidates[0].faults)
        fit = LinearFit(
            sps,
            self.seed,
            None if data.structure.is_arx else self.max_pole,
            self.method,
            symbols(columns)[1:],
            unprovable="the input cannot tell the model" * is_dull,
            may_rest=not (is_chosen or columns.is_split),
            # Whoever leaves the model to --auto has not asked for far pieces.
            adds_refitted=is_chosen
            and not data.structure.is_arx
            and (self.name, self.block) == ("sps", 1),
        )
        doubts = list(request.remarks(signals, data, choice, self.max_pole))
        figures, point = self._figures(fit)
        if fit.adds_refitted:
            status("searching for the region of refitted_sps")
            figures |= fit.of_refitted()
        status("proving a box")
        proof = fit.prove(effort, lambda share: status(f"proving: {share:.0%} of the budget"))
        figures |= fit.proved(proof)
        doubts += self.files.save(fit, proof, columns, point, status)
        codes = [c.warning for c in columns.codes if is_chosen or uses(data, c.column, c.values)]
        promises = self._vouch(fit, figures, doubts, codes, ["--auto chose it"] * is_chosen)
        output, *inputs = _described(columns)
        figures |= {"from_rest": request.from_rest, "columns": {"output": output, "inputs": inputs}}
        figures |= {"orders": options(data.structure), "experiments": len(data.experiments)}
        if choice:
            candidates = list(map(asdict, choice.candidates))
            figures |= {"candidates": candidates, "chosen_on": choice.chosen_on}
        is_own_warm_up = request.warm_up is None
        return Result(
            figures, lambda: print_fit(figures, data, columns, proof, promises, is_own_warm_up)
        )

    def of_states(self, count: int, intercept: bool) -> Result:
        """The first so many columns are the state."""
        columns, values = self.columns, self.columns.values
        with self._refusing():
            check_sizes(zip(columns.labels, values.T, strict=True))
            data = StateSpaceData(values[:, :count], values[:, count:], intercept)
            if self.method and not isinstance(data, self.method.takes):
                raise ValueError(f"--method {self.name} is for one output, and not for --state")
            if self.method:
                check_model(self.method, data)
            fit = StateFit(self._sps(data), self.seed, self.max_pole, self.method, symbols(columns))
            if self.files.plot and not fit.has_region:
                raise ValueError(
                    f"--plot needs a region, and the model's {data.d} parameters are past the "
                    f"limit of {MOST_PARAMETERS} for one; drop it"
                )
        figures, point = self._figures(fit)
        doubts = self.files.save(fit, "", columns, point, self.status)
        promises = self._vouch(fit, figures, doubts, [code.warning for code in columns.codes], [])
        named = _described(columns)
        figures |= {"columns": {"states": named[:count], "inputs": named[count:]}}
        figures |= {"max_pole": data.pole_limit(self.max_pole)}
        return Result(figures, lambda: print_states(figures, data, columns, promises))

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            message = str(error).replace("max_parameters", "--max-parameters")
            raise InputError(f"{self.source}: {message}") from None

    @property
    def _held(self) -> int:
        """The block of SPS itself, which leaves --block to any other method."""
        return 1 if self.method else self.block

    def _sps(self, data: Model) -> SPS[Any]:
        check_block(self.block, data.n, self.confidence)
        return SPS(data, self.m, confidence=self.confidence, rng=self.seed, block=self._held)

    def _figures(self, fit: Fit) -> tuple[dict[str, Any], list[float] | None]:
        """With the tested vector, if there is one."""
        point = None if self.test is None else _vector(self.test, fit.sps.data.parameter_names)
        tested = {} if point is None else fit.test(point)
        self.status("searching for the region")
        figures = fit.figures() | tested
        if self.method:
            self.status(f"searching for the region of {self.name}")
        own = {"method": self.name, "block": self.block, "sample_time": self.columns.seconds}
        return figures | fit.of_method() | own, point

    def _vouch(
        self,
        fit: Fit,
        figures: dict[str, Any],
        doubts: list[str],
        codes: list[str],
        against: list[str],
    ) -> dict[str, Guarantee]:
        """Add to the `figures` what may be said of each confidence, and all the warnings."""
        flaws = [*self.columns.flaws, *["some values look like codes"] * bool(codes)]
        flaws, against = [*flaws, *fit.findings.flaws], [*against, *fit.findings.doubts]
        each = {"guarantee": methods.Sps(self._held), "method_guarantee": self.method}
        promises = {
            key: guarantee(Setting.of(fit.sps.data, self.columns.gaps, own), flaws, against)
            for key, own in each.items()
            if own
        }
        for key, own in promises.items():
            figures |= {key: own.word, f"{key}_reasons": [*own.inexact, *own.doubtful]}
        of_method = about_method(self.method, fit.sps) if self.method else ()
        figures["advice"] = fit.advice() if self.block == 1 else []  # neither method holds signs
        figures["warnings"] = [*doubts, *of_method, *codes, *figures["warnings"]]
        return promises


def _vector(text: str, names: Sequence[str]) -> list[float]:
    try:
        values = [float(part) for part in text.replace("\N{MINUS SIGN}", "-").split(",")]
    except ValueError:
        values = []
    if len(values) != len(names) or not all(map(math.isfinite, values)):
        raise InputError(
            f"--test {text} is not valid; give {len(names)} numbers as {','.join(names)}"
        )
    return values


def _described(columns: Columns) -> list[dict[str, Any]]:
    pairs = zip(columns.names, columns.numbers, strict=True)
    return [{"name": name, "number": number} for name, number in pairs]
