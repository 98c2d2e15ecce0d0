"""The files that `sps region` writes."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sps_workflow.errors import InputError
from sps_workflow.measured.command.text import roles
from sps_workflow.output.names import IMAGES, check_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sps_core import Proof
    from sps_workflow.measured.fitting.fit import Fit
    from sps_workflow.measured.records import Columns

_LETTERS_PER_INCH = 12


class Files(NamedTuple):
    plot: Path | None
    check: Path | None
    bands: Path | None
    residuals: Path | None

    def check_names(self, data: Sequence[str], has_input: bool) -> None:
        if self.bands and not has_input:
            raise InputError("--bands is about the response to an input; give --input, or drop it")
        taken = {Path(source).resolve(): "the data" for source in data}
        suffixes = IMAGES, IMAGES, (*IMAGES, ".csv"), (".csv",)
        for name, path, allowed in zip(self._fields, self, suffixes, strict=True):
            if path:
                check_output(path, flag := f"--{name}", allowed)
                if (other := taken.setdefault(path.resolve(), flag)) != flag:
                    raise InputError(f"{flag} {path} would overwrite {other}; name another file")

    def save(
        self,
        fit: Fit,
        proof: Proof | str,
        columns: Columns,
        tested: Sequence[float] | None,
        status: Callable[[str], None],
    ) -> list[str]:
        """It gives what a reader must know of them."""
        data = fit.sps.data
        if self.residuals:
            table = data.residuals.reshape(data.n, -1)
            names = [f"residual{i + 1}" for i in range(table.shape[1])]
            header = ",".join(names) if data.residuals.ndim > 1 else "residual"
            lines = (header, *(",".join(map(repr, row)) for row in table.tolist()))
            self.residuals.write_text("".join(f"{line}\n" for line in lines))
        if self.plot:
            status("drawing the region")
            from sps_workflow.measured.figures.region import plot_region

            _save(plot_region(fit.sps, fit.region, tested=tested), self.plot, roles(columns, data))
        if self.check:
            status("drawing the check")
            from sps_workflow.measured.figures.check import plot_check

            _save(plot_check(data, columns.names), self.check, roles(columns, data))
        if not self.bands:
            return []
        status("bounding the response")
        return _save_bands(self.bands, fit, None if isinstance(proof, str) else proof, columns)


def _save(figure: Figure, path: Path, caption: str) -> None:
    # Matplotlib's own wrapping would read two dollar signs as a formula.
    text = textwrap.fill(caption, int(_LETTERS_PER_INCH * figure.get_figwidth()))
    figure.supxlabel(text, fontsize="medium", parse_math=False, usetex=False)
    figure.savefig(path)


def _save_bands(path: Path, fit: Fit, proof: Proof | None, columns: Columns) -> list[str]:
    from sps_workflow.measured.figures.bands import bands_chart, bands_csv

    names = dict(enumerate(columns.labels[1:]))
    seconds = columns.seconds if columns.seconds > 0 else None
    if path.suffix.lower() == ".csv":
        path.write_text(bands_csv(fit.sps, fit.region, proof, seconds, fit.other))
    else:
        chart = bands_chart(fit.sps, fit.region, proof, names, seconds, fit.other)
        _save(chart.figure(), path, roles(columns, fit.sps.data))
    remarks = [text for input in names for text in (proof or fit.region).bands(input).remarks()]
    unproved = ["--bands has only the found bands, which the true ones may exceed"] * (not proof)
    return [*unproved, *dict.fromkeys(f"--bands: {text}" for text in remarks)]
