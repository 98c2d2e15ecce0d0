"""Several files as experiments on one system."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from sps_workflow.errors import InputError
from sps_workflow.records import size_limits
from sps_workflow.records.columns import Columns, stem, unnamed
from sps_workflow.records.doubts import warn
from sps_workflow.records.options import ReadOptions
from sps_workflow.records.reader import read_columns


def read_experiments(
    sources: Sequence[str], columns: Sequence[str], options: ReadOptions, gaps: str
) -> Columns:
    """The names are those of the first file."""
    if sources.count("-") > 1:
        raise InputError("- is given twice, but standard input can be read only once")
    read: list[Columns] = []
    for source in sources:
        read.append(own := read_columns(source, columns, options, gaps))
        size_limits.check_rows(sum(len(each.values) for each in read), "the pooled record")
        _doubt_differences(source, own, sources[0], read[0])
    lengths = tuple(length for each in read for length in each.lengths)
    if len(lengths) == 1:
        return read[0]
    pooled = replace(
        read[0],
        values=np.concatenate([each.values for each in read]),
        lengths=lengths,
        gaps=tuple(gap for each in read for gap in (math.inf, *each.gaps))[1:],
        is_split=any(each.is_split for each in read),
        is_even=all(each.is_even for each in read),
        codes=tuple(code for each in read for code in each.codes),
    )
    _refuse_overlap(sources, read, pooled)
    return pooled


def _refuse_overlap(sources: Sequence[str], read: list[Columns], pooled: Columns) -> None:
    from sps_core.toolkit import overlapping, spans_of  # slow to import

    names = [
        source if len(own.lengths) == 1 else f"stretch {i + 1} of {source}"
        for source, own in zip(sources, read, strict=True)
        for i in range(len(own.lengths))
    ]
    pair = [names[i] for i in overlapping(pooled.values[:, 0], spans_of(pooled.lengths))]
    for (one, first), (other, second) in combinations(zip(sources, read, strict=True), 2):
        if np.array_equal(first.values[:, 0], second.values[:, 0]):
            pair = [one, other]
    if pair:
        raise InputError(
            f"{pair[0]} and {pair[1]} share a run of outputs, so they are not independent "
            "experiments and the confidence would not hold; give each sample once"
        )


def _doubt_differences(name: str, own: Columns, earlier: str, first: Columns) -> None:
    for one, other, number in zip(own.names, first.names, own.numbers, strict=True):
        if one.casefold() != other.casefold() and unnamed(number - 1) != one:
            warn(
                f"{name}: {one!r} is pooled with {other!r} of {earlier}; make sure that it is the "
                f"same {'unit' if stem(one) == stem(other) else 'signal'}"
            )
    for heading, one, other in zip(own.names, own.units, first.units, strict=True):
        if one and other and one != other:
            raise InputError(
                f"{name}: {heading!r} is in {one}, and in {earlier} it is in {other}; values are "
                "taken as they are written, so convert one of the files"
            )
    if abs(own.step - first.step) > 0.05 * first.step:
        warn(
            f"{name}: its times step by {own.step:.4g}, and those of {earlier} by "
            f"{first.step:.4g}; one model needs one sampling interval, so resample it unless only "
            "the units differ"
        )
