"""The model that the options of `sps region` ask for, whether they give it or leave it open."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from sps_core.methods import Method
from sps_core.models.linear.data import LinearData, checked_delay
from sps_workflow.errors import InputError
from sps_workflow.measured.fitting.orders import Wanted
from sps_workflow.measured.fitting.signals import Measured
from sps_workflow.measured.fitting.warm_up import fitted

if TYPE_CHECKING:
    from sps_workflow.measured.fitting.choice import Choice

_FEW_TO_CHOOSE_ON = 60


class Request(NamedTuple):
    wanted: Wanted
    most: int | None  #: parameters, if the model is to be chosen
    warm_up: int | None
    from_rest: bool

    @classmethod
    def of(
        cls,
        orders: Sequence[int | None],
        nk: str | None,
        intercept: bool | None,
        inputs: int,
        auto: bool,
        most: int | None,
        warm_up: int | None,
        from_rest: bool = False,
    ) -> Self:
        """Checks all that can be checked before a file is read."""
        na, nb, *filters = orders
        if most is not None and not auto:
            raise InputError("--max-parameters limits what --auto chooses; add that, or drop it")
        if auto and from_rest:
            raise InputError(
                "--auto builds the region from the last two thirds of the record, which do not "
                "start from rest; give the orders, or drop --from-rest"
            )
        if not auto and not any(filters) and None in (na, nb):
            raise InputError(
                f"--{'na' if na is None else 'nb'} is missing; give the model's order, or let "
                "--auto choose it"
            )
        if inputs and nb is None and not auto:
            raise InputError("--input needs --nb, the number of its lags")
        if nb is not None and bool(nb) != bool(inputs):
            raise InputError(f"--nb {nb} " + ("needs --input COLUMN" if nb else "takes no --input"))
        if nk is not None and not re.fullmatch(r"[0-9]{1,9}([, ]+[0-9]{1,9})*", nk):
            raise InputError(f"--nk {nk} is not valid; give whole numbers from 0, as in --nk 1 3")
        try:
            delay = nk and checked_delay(list(map(int, re.findall(r"\d+", nk))), inputs)
        except ValueError as error:
            raise InputError(f"--{error}") from None
        wanted = Wanted._make([*orders, delay, intercept, inputs])
        return cls(wanted, (8 if most is None else most) if auto else None, warm_up, from_rest)

    def model(
        self, signals: Measured, method: Method | None, status: Callable[[str], None]
    ) -> tuple[LinearData, "Choice | None"]:
        """One that suits the method. Raises ValueError."""
        wanted, choice = self.wanted, None
        if method and (self.most is None or not wanted.smallest().is_arx):
            method.check_structure(wanted.smallest())
        if self.most is None:
            return fitted(wanted.smallest(), signals, self.warm_up, from_rest=self.from_rest), None
        from sps_workflow.measured.fitting.choice import choose  # slow to import

        def progress(count: int) -> None:
            status(f"choosing a model: {count} tried")

        status("choosing a model")
        only_arx = method and not issubclass(LinearData, method.takes)
        choice = choose(
            signals, wanted.as_arx() if only_arx else wanted, self.most, self.warm_up, progress
        )
        if method:
            method.check_structure(choice.data.structure)
        return choice.data, choice

    def remarks(
        self, signals: Measured, data: LinearData, choice: "Choice | None", max_pole: float | None
    ) -> Iterator[str]:
        """On options without effect, samples that are left out, and a choice that failed."""
        if self.wanted.nk is not None and not data.nb:
            yield (
                f"--nk {self.wanted.nk} has no effect with --nb 0, which has no input to delay; "
                "drop it"
            )
        for name, value in {"warm-up": self.warm_up, "max-pole": max_pole}.items():
            if data.structure.is_arx and value is not None:
                yield f"--{name} has no effect on an ARX model; drop it"
        zeros = data.from_rest * data.structure.history * len(data.experiments)
        if unused := len(signals.y) - (choice.chosen_on if choice else 0) - (len(data.y) - zeros):
            yield (
                f"the model leaves out {unused:,} of the samples, since an experiment needs more "
                f"than {data.structure.history + data.warm_up:,} to give a prediction error"
            )
        if choice and choice.chosen_on < _FEW_TO_CHOOSE_ON:
            yield (
                f"{choice.chosen_on} samples are few to choose on, so the model may well be too "
                "small, and the confidence then does not hold; give the orders if you know them"
            )
        if choice and any(not np.ptp(u) for u in data.u.T):
            yield (
                "an input stands still after the first third, as in a step test, so --auto leaves "
                "nothing that shows its effect; give the orders, or add another experiment"
            )
        if choice and self.wanted.intercept is None and not data.intercept:
            yield (
                "--max-parameters leaves no room for an intercept, so the bounds hold only if the "
                "signals have no offsets; raise it"
            )
        if choice and "dull input" in choice.candidates[0].faults:
            yield (
                "the input cannot tell the delay or the orders, since quite other ones fit the "
                "first third as well, so the chosen model and its gain may be far off; give them "
                "with --nk, --na and --nb, or excite the system more"
            )
        elif choice and not choice.passed:
            yield (
                "no candidate passes its tests, so the confidence may not hold "
                f"for the best one, which is used; {self._left_to_try(choice)}"
            )

    def _left_to_try(self, choice: "Choice") -> str:
        best, ways = choice.candidates[0], []
        if "idle input" in best.faults:
            return "an input stands still in the first third, so give the orders, or other --rows"
        if any(given is not None for given in self.wanted[:-1]):
            ways.append("leave more orders to --auto")
        if self.most and best.d >= self.most - 1:
            ways.append(f"raise --max-parameters from {self.most}")
        if not choice.data.structure.is_arx:
            ways.append("keep to ARX with --nc 0 --nd 0 --nf 0")
        if "correlated" in best.faults:
            ways.append("hold the signs with --block, against correlated noise")
        ways.append("look at --check for a nonlinearity, a drift or an input that is left out")
        return f"{'; '.join(ways)}; or choose a calmer part of the record with --rows"
