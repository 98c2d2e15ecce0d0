"""The loop over the record that fills one row's table; `tables` says what its slots mean.

Each channel x of N̂, which is e or a column of X, gives these signals for the copy with the signs α:

    ε = α ∘ x,    A(z⁻¹) D = ε - x from rest,    L_j = -D delayed by j, for j = 1 … na.

In the channel of e, L_j also holds the record's own regressor j. The loop sums products over t, and
X is eliminated after it:

    M = L' L - (X' L)' X' L,    h = L' ε - (X' L)' X' ε,    s = (X' ε)' X' ε.

    basis    (d + 1, n)          from `Design`: the output's lags, X, and the output
    errors   (n,)                e
    a        (na,)
    signs    (n, stride)         α, packed
    starts   (experiments + 1,)  the first error of each
    bridges  (experiments, na²)  which carry D into each, as in `models.linear.gaps`
    moments  (groups, 3, 8)      from `correlate`, in a plane only
    table    (groups, slots, 8)  the result
"""

import functools
import itertools

from sps_core.compiler.lanes import (
    NATIVE_WIDTH,
    REGISTERS,
    WIDTH,
    Index,
    Lanes,
    Memory,
    Program,
    traced,
)
from sps_core.compiler.products import SHARED, Part, sum_products

PIECE = 1024  #: `correlate` sums so many samples apart, which keeps its rounding small
_X = SHARED  # with a regressor's number; the other parts are a signal and one of its channels
_HEADROOM = 2.0**20  # makes an error bound overflow before the pivots that it vouches for can


@functools.cache
def pairs(count: int) -> tuple[tuple[int, int], ...]:
    return tuple(itertools.combinations_with_replacement(range(count), 2))


def width_of(na: int, k: int, channels: int) -> int:
    """The smallest models take two registers for each sum, or they would wait on the recursion."""
    return NATIVE_WIDTH * (2 if (na + 1) * (na + k + 1) * channels**2 <= 6 else 1)


def is_plane(na: int, channels: int) -> bool:
    """Rows with one pole and one other parameter, as in the paper, which have short cuts."""
    return (na, channels) == (1, 2)


@traced
def correlate(
    program: Program,
    moments: Memory,
    basis: Memory,
    signs: Memory,
    n: Index,
    stride: Index,
    groups: Index,
) -> None:
    """In a plane, the sums of α X times each of the three rows of `basis`, (groups, 3, 8).

    They give every row of a its sums of α N̂ X, and without those its other sums fit 16 registers.
    """
    with program.loop(groups) as group:
        sums = [program.variable() for _ in range(3)]
        with program.pieces(n, PIECE) as (first, length):
            parts = [program.variable() for _ in sums]
            with program.loop(length) as step:
                t = first + step
                flipped = signs.signs(t * stride + group, t * 0) * basis.broadcast(n + t)
                for i, part in enumerate(parts):
                    part.add(flipped * basis.broadcast(n * i + t))
            for total, part in zip(sums, parts, strict=True):
                total.add(part.get())
        for i, total in enumerate(sums):
            moments.store((group * 3 + i) * WIDTH, total.get())


@functools.partial(traced, width=width_of)
def accumulate(
    program: Program,
    na: int,
    k: int,
    channels: int,
    table: Memory,
    basis: Memory,
    moments: Memory,
    errors: Memory,
    a: Memory,
    signs: Memory,
    n: Index,
    stride: Index,
    m: Index,
    starts: Memory,
    bridges: Memory,
    experiments: Index,
    constant: Lanes,
    relative: Lanes,
    floor: Lanes,
    reach_squared: Lanes,
) -> None:
    # Signals 0 … na - 1 are the perturbed lags and signal na is α N̂. Products of two of their
    # channels add to the slot of that pair of signals and that pair of channels.
    terms = [
        ((i, j, min(c, e), max(c, e)), (i, c), (j, e))
        for i, j in pairs(na + 1)
        for c, e in itertools.product(range(channels), repeat=2)
        if i < j or c <= e
    ]
    parts = list(itertools.product(range(na + 1), range(channels)))
    keys = [(*entry, *monomial) for entry in pairs(na + 1) for monomial in pairs(channels)]
    poles = [a.broadcast(j) for j in range(na)]
    width = program.width

    length, last = len(keys) + 2, divmod(m - 1, WIDTH)[0]
    for slot in range(length * (width < WIDTH)):  # the last half group may hold only padding
        table.store((last * length + slot) * WIDTH + width, program.constant(0.0))

    with program.loop(divmod(m + (width - 1), width)[0]) as counter:
        group, lane = divmod(counter * width, WIDTH)
        gram = {key: program.variable() for key in keys}
        along = {part: [program.variable() for _ in range(k)] for part in parts}
        # The lags of -D, the newest first.
        past = [[program.variable() for _ in range(na)] for _ in range(channels)]

        def regressor(first: Index, later: Index, c: int) -> Lanes:
            return basis.broadcast(n * (na + c) + first + later)

        def step(first: Index, later: Index) -> dict[Part, Lanes]:
            """Advance the recursions, and give every channel of every signal at that time."""
            t = first + later
            alpha = signs.signs(t * stride + group, divmod(lane, width)[0])
            signal = {(_X, c): regressor(first, later, c) for c in range(k)}
            for c in range(channels):
                error = signal[_X, c - 1] if c else errors.broadcast(t)
                signal[na, c] = alpha * error
                lags = [variable.get() for variable in past[c]]
                newest = error - signal[na, c]
                for j in reversed(range(na)):  # the newest lag last: it is the one to wait for
                    signal[j, c] = lags[j] if c else lags[j] + basis.broadcast(n * j + t)
                    newest = newest - poles[j] * lags[j]
                for variable, value in zip(past[c], [newest, *lags], strict=False):
                    variable.set(value)
            return signal

        sums = [(gram[key], left, right) for key, left, right in terms if key[0] < na]
        summed = [part for part in parts if part[0] < na or not is_plane(na, channels)]
        sums += [(along[part][c], part, (_X, c)) for part in summed for c in range(k)]
        with program.loop(experiments) as experiment:
            start, stop = starts.integer(experiment), starts.integer(experiment + 1)
            for line in past:
                latest = [variable.get() for variable in line]
                for i, variable in enumerate(line):
                    variable.set(program.constant(0.0))
                    for j, value in enumerate(latest):
                        variable.add(
                            bridges.broadcast(experiment * (na * na) + (i * na + j)) * value
                        )
            signals = functools.partial(step, start), functools.partial(regressor, start)
            sum_products(program, stop - start, sums, *signals, spare=REGISTERS - na * channels)
        if is_plane(na, channels):
            first = group * 3 * WIDTH + lane
            lag, x, output = (moments.load(first + i * WIDTH) for i in range(3))
            along[1, 0][0].set(output - poles[0] * lag)
            along[1, 1][0].set(x)

        size = program.constant(0.0)
        for j, c in itertools.product(range(na), range(channels)):
            size = size + gram[j, j, c, c].get() * (reach_squared if c else program.constant(1.0))
        # Eliminate X: what it explains leaves M and h, and is s.
        for key, left, right in terms:
            for one, other in zip(along[left], along[right], strict=True):
                product = one.get() * other.get()
                gram[key].add(-product if key[0] < na else product)
        values = []
        for i, j, c, e in keys:  # the channels were run on X, where N̂ holds -X
            factor = (2.0 if i == j and c < e else 1.0) * (-1 if c == 0 < e else 1)
            values.append(gram[i, j, c, e].get() * program.constant(factor))
        size = size * program.constant(_HEADROOM) * program.constant(1 / _HEADROOM)
        values += [constant, relative * size + floor]
        for slot, value in enumerate(values):
            for i, own in enumerate(value.groups()):
                table.store(((group + i) * len(values) + slot) * WIDTH + lane, own)
