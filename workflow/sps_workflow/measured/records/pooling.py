"""Several files as experiments on one system."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from sps_workflow.errors import InputError
from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.columns import Columns, stem, unnamed
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.options import ReadOptions
from sps_workflow.measured.records.reader import read_columns

_CLOSE = 100  # steps between two files
_NOT_COLUMNS = (
    "Several files are several experiments, and not columns: each needs the output and all the "
    "inputs, so put the signals of one experiment into one file"
)


def read_experiments(
    sources: Sequence[str], columns: Sequence[str], options: ReadOptions, gaps: str
) -> Columns:
    """The names are those of the first file."""
    if sources.count("-") > 1:
        raise InputError("- is given twice, but standard input can be read only once")
    read: list[Columns] = []
    for source in sources:
        try:
            read.append(own := read_columns(source, columns, options, gaps))
        except InputError as error:
            if len(sources) > 1 and "has no column" in str(error):
                raise InputError(f"{error}. {_NOT_COLUMNS}") from None
            raise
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
        flaws=tuple(
            dict.fromkeys(
                [*(flaw for each in read for flaw in each.flaws), *_doubt_times(sources, read)]
            )
        ),
        codes=tuple(code for each in read for code in each.codes),
    )
    _refuse_overlap(sources, read, pooled)
    return pooled


def _refuse_overlap(sources: Sequence[str], read: list[Columns], pooled: Columns) -> None:
    from sps_core.models.linear.experiments import overlapping, spans_of  # slow to import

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


def _doubt_times(sources: Sequence[str], read: list[Columns]) -> Iterator[str]:
    """Warn, and say in a few words why the confidence is then not exact."""
    for name, own in zip(sources[1:], read[1:], strict=True):
        is_timed = own.seconds > 0 and read[0].seconds > 0
        one, other = (each.seconds if is_timed else each.step for each in (own, read[0]))
        if abs(one - other) > 0.05 * other:
            warn(
                f"{name}: its times step by {one:.4g}, and those of {sources[0]} by {other:.4g}; "
                "one model needs one sampling interval, so resample it unless only the units differ"
            )
            yield "the files' sampling intervals differ"
    for (earlier, first), (name, own) in permutations(zip(sources, read, strict=True), 2):
        if 0 < own.ends[0] - first.ends[1] < _CLOSE * first.step:
            warn(
                f"{name}: its times go on where those of {earlier} end; pieces of one record are "
                "no separate experiments, so join them in one file"
            )
            yield "one file seems to continue another"
