"""Several files as experiments on one system."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sps_workflow.errors import InputError
from sps_workflow.records import size_limits
from sps_workflow.records.columns import Columns, stem, unnamed
from sps_workflow.records.doubts import warn
from sps_workflow.records.options import ReadOptions
from sps_workflow.records.reader import read_columns

_OVERLAP = 32  # samples in a row, which two measurements do not share unless they stand still
_VARIED = 12  # different values among those


def read_experiments(
    sources: Sequence[str], columns: Sequence[str], options: ReadOptions, gaps: str
) -> Columns:
    """The names are those of the first file."""
    if sources.count("-") > 1:
        raise InputError("- is given twice, but standard input can be read only once")
    read: dict[str, Columns] = {}
    for source in sources:
        own = read_columns(source, columns, options, gaps)
        for earlier, other in read.items():
            _refuse_overlap(source, own, earlier, other)
        if read:
            _doubt_differences(source, own, sources[0], read[sources[0]])
        read[source] = own
        size_limits.check_rows(sum(len(each.values) for each in read.values()), "the pooled record")
    first, *others = read.values()
    if not others:
        return first
    values = np.concatenate([each.values for each in read.values()])
    lengths = tuple(length for each in read.values() for length in each.lengths)
    return replace(first, values=values, lengths=lengths)


def _refuse_overlap(name: str, own: Columns, earlier: str, other: Columns) -> None:
    """The same noise twice would pass for twice the evidence."""

    def starts_within(one: Columns, two: Columns) -> bool:
        windows = (
            one.values[start : start + _OVERLAP, 0] for start in (0, len(one.values) - _OVERLAP)
        )
        return any(
            len(set(w)) >= _VARIED and w.tobytes() in two.values[:, 0].tobytes() for w in windows
        )

    same = np.array_equal(own.values[:, 0], other.values[:, 0])
    if same or starts_within(own, other) or starts_within(other, own):
        raise InputError(
            f"{name}: {'has the same' if same else 'shares a run of its'} outputs "
            f"{'as' if same else 'with'} {earlier}, so they are not independent experiments and "
            "the confidence would not hold; give each sample once"
        )


def _doubt_differences(name: str, own: Columns, earlier: str, first: Columns) -> None:
    for one, other, number in zip(own.names, first.names, own.numbers, strict=True):
        if one.casefold() != other.casefold() and unnamed(number - 1) != one:
            warn(
                f"{name}: {one!r} is pooled with {other!r} of {earlier}; make sure that it is the "
                f"same {'unit' if stem(one) == stem(other) else 'signal'}"
            )
    if abs(own.step - first.step) > 0.05 * first.step:
        warn(
            f"{name}: its times step by {own.step:.4g}, and those of {earlier} by "
            f"{first.step:.4g}; one model needs one sampling interval, so resample it unless only "
            "the units differ"
        )
