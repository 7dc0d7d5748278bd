"""Orthonormal cosine and Hartley transforms of many lines at once.

Sixteen real lines make a tile: eight as the real parts of `Lanes`, and eight as their imaginary parts. With
Z the tile's Fourier transform, either kind has the coefficients (wₖ Zₖ + conj(wₖ) Z₋ₖ)/2, where

    cosine (DCT-II)   wₖ = √(2/n) exp(−iπk/2n), w₀ = √(1/n);  even cells first, then odd ones backwards
    Hartley           wₖ = (1 + i)/√n

The inverse is the transpose. `plain_fourier.py` says the same in a few lines. The libraries that are free of
the GPL take about twice as long, or more; docs/performance.md has the figures.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.compiled import inlined, kernel
from distpf.grid.factors import padded_length, radices
from distpf.grid.layout import Field, Shape, zeros
from distpf.lanes import WIDTH, Lanes, Pair, filled, load, prefetch, store, transposed

Indices = NDArray[np.intp]
Complex = NDArray[np.complex128]
Soon = tuple[Field, int, Field, int, int]  # to be read, and from where; to be written, likewise; how much
Steps = tuple[int, int, int]  # in memory, from one group, line and cell to the next

LINES = 2 * WIDTH
_SLOT = 2 * WIDTH  # doubles in a tile for each cell


class Plan(NamedTuple):
    """One direction of one transform. A slot is a place in the tile."""

    is_forward: bool
    entering: Indices  # the slot of each value read
    leaving: Indices  # and of each value written
    mixed: Indices  # the slot of each wave while Zₖ and Z₋ₖ are mixed
    weights: Complex  # of those two
    radices: Indices
    roots: Complex  # of unity
    landing: Indices  # the slot in which the butterflies leave each wave
    chirp: Complex  # for a length that is padded; see `_convolve`
    response: Complex


def transform(source: Field, out: Field, axis: int, periodic: bool, forward: bool) -> None:
    """Transform a block along `axis` into `out`, which may be `source`. Either may be in single precision.

    Periodic coefficients come in the order 0, 1, −1, 2, −2, …
    """
    memory = (source.strides, source.itemsize), (out.strides, out.itemsize)
    (groups, count, cells), reading, writing = _as_lines(axis, out.shape, *memory)
    plan, tile = _prepared(cells, periodic, forward)
    # Given as a first value and steps, every view is of one type, so the kernel is compiled once.
    _transform(source[0, 0, :1], out[0, 0, :1], reading, writing, groups, count, tile, *plan)


@cache
def _as_lines(axis: int, shape: Shape, *strides_and_sizes: tuple[Shape, int]) -> tuple[Shape, ...]:
    """The shape and each array's steps as (group, line, cell), with lines or cells neighbours in memory."""
    steps = [[stride // size for stride in strides] for strides, size in strides_and_sizes]
    outer, inner = (other for other in range(3) if other != axis)
    fitting = (
        (group, line)
        for group, line in ((outer, inner), (inner, outer))
        if shape[line] > 1 and all(1 in (each[axis], each[line]) for each in steps)
    )
    one_at_a_time = (outer, inner) if shape[inner] == 1 else (inner, outer)
    order = (*next(fitting, one_at_a_time), axis)
    return tuple(tuple(each[place] for place in order) for each in (shape, *steps))


@lru_cache(maxsize=12)
def _prepared(n: int, periodic: bool, forward: bool) -> tuple[Plan, Field]:
    k, length = np.arange(n), padded_length(n)
    if periodic:
        cells, waves, w = k, np.where(k % 2, (k + 1) // 2, -k // 2 % n), np.full(n, (1 + 1j) / np.sqrt(n))
    else:
        cells, waves = np.where(k % 2, n - (k + 1) // 2, k // 2), k
        w = np.sqrt(np.where(k, 2, 1) / n) * np.exp(-0.5j * np.pi * k / n)
    factors = radices(length)
    landing = np.arange(length).reshape(factors).transpose().ravel()
    chirp = response = np.empty(0, complex)
    if length > n:
        chirp = np.exp(-1j * np.pi * (k * k % (2 * n)) / n)
        response = (
            np.fft.fft(np.concatenate([chirp, np.zeros(length - 2 * n + 1), chirp[:0:-1]]).conj()) / length
        )
    result = k if length > n else landing
    entering, leaving, mixed = (cells, result[waves], result) if forward else (waves, result[cells], k)
    weights = np.stack([w, (w if forward else w[-k]).conj()], axis=1) / 2
    roots = np.exp(-2j * np.pi * np.arange(length) / length)
    plan = Plan(
        forward,
        entering,
        leaving,
        mixed,
        weights,
        np.array(factors, np.intp),
        roots,
        landing,
        chirp,
        response,
    )
    return plan, zeros((_SLOT * (2 * length + max(factors, default=0)),))


@kernel
def _transform(
    source: Field,
    out: Field,
    reading: Steps,
    writing: Steps,
    groups: int,
    lines: int,
    tile: Field,
    *parts: Any,
) -> None:
    plan = Plan(*parts)
    ahead = LINES * reading[1] if reading[2] == 1 else 0
    for group in range(groups):
        for first in range(0, lines, LINES):
            read, written = group * reading[0] + first * reading[1], group * writing[0] + first * writing[1]
            soon = (source, read + ahead, out, written, ahead)
            _gather(source, read, reading, lines - first, tile, plan.entering)
            if not plan.is_forward:
                _mix(tile, plan.mixed, plan.weights)
            if plan.chirp.size:
                _convolve(tile, plan, soon)
            else:
                _butterflies(tile, plan.radices, plan.roots, soon)
            if plan.is_forward:
                _mix(tile, plan.mixed, plan.weights)
            _scatter(out, written, writing, lines - first, tile, plan.leaving)


@inlined
def _get(tile: Field, slot: int) -> Pair:
    return load(tile, _SLOT * slot, WIDTH), load(tile, _SLOT * slot + WIDTH, WIDTH)


@inlined
def _put(tile: Field, slot: int, z: Pair) -> None:
    store(tile, _SLOT * slot, WIDTH, z[0])
    store(tile, _SLOT * slot + WIDTH, WIDTH, z[1])


@inlined
def _times(z: Pair, w: complex) -> Pair:
    return z[0] * w.real - z[1] * w.imag, z[0] * w.imag + z[1] * w.real


@inlined
def _sum_and_difference(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _turned(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    """a − i b and a + i b."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@inlined
def _butterflies(tile: Field, radices: Indices, roots: Complex, soon: Soon) -> None:
    """The Fourier transform in place, by decimation in frequency. Meanwhile memory brings the next lines."""
    n = span = roots.size
    (source, read, out, written, size), fetched = soon, 0
    for radix in radices:
        gap, turn = span // radix, n // span
        for block in range(0, n, span):
            if radix == 4:
                for j in range(gap):
                    _radix_4(tile, block + j, gap, roots, j * turn)
                    if fetched < size:
                        for offset in (fetched, fetched + WIDTH):
                            prefetch(source, read + offset)
                            prefetch(out, written + offset)
                        fetched += 2 * WIDTH
            elif radix == 2:  # always the last, so no root turns it
                a, b = _sum_and_difference(_get(tile, block), _get(tile, block + 1))
                _put(tile, block, a)
                _put(tile, block + 1, b)
            else:
                for j in range(gap):  # a constant radix unrolls
                    if radix == 3:
                        _radix_odd(tile, block + j, gap, roots, j * turn, 3)
                    elif radix == 5:
                        _radix_odd(tile, block + j, gap, roots, j * turn, 5)
                    else:
                        _radix_odd(tile, block + j, gap, roots, j * turn, radix)
        span = gap


@inlined
def _radix_4(tile: Field, at: int, gap: int, roots: Complex, turn: int) -> None:
    even, even_less = _sum_and_difference(_get(tile, at), _get(tile, at + 2 * gap))
    odd, odd_less = _sum_and_difference(_get(tile, at + gap), _get(tile, at + 3 * gap))
    (z0, z2), (z1, z3) = _sum_and_difference(even, odd), _turned(even_less, odd_less)
    if turn:
        t = np.uintp(turn)
        z1, z2, z3 = _times(z1, roots[t]), _times(z2, roots[t + t]), _times(z3, roots[t + t + t])
    _put(tile, at, z0)
    _put(tile, at + gap, z1)
    _put(tile, at + 2 * gap, z2)
    _put(tile, at + 3 * gap, z3)


@inlined
def _radix_odd(tile: Field, at: int, gap: int, roots: Complex, turn: int, radix: int) -> None:
    spare, half, unit = 2 * roots.size, radix // 2, roots.size // radix
    first = mean = _get(tile, at)
    for r in range(1, half + 1):
        even, odd = _sum_and_difference(_get(tile, at + r * gap), _get(tile, at + (radix - r) * gap))
        _put(tile, spare + 2 * r - 1, even)
        _put(tile, spare + 2 * r, odd)
        mean = mean[0] + even[0], mean[1] + even[1]
    _put(tile, at, mean)
    for k in range(1, half + 1):
        cosines, sines, angle = first, (filled(0.0), filled(0.0)), 0
        for r in range(1, half + 1):
            angle += k - radix if angle + k >= radix else k
            w = roots[np.uintp(angle * unit)]
            even, odd = _get(tile, spare + 2 * r - 1), _get(tile, spare + 2 * r)
            cosines = cosines[0] + even[0] * w.real, cosines[1] + even[1] * w.real
            sines = sines[0] - odd[0] * w.imag, sines[1] - odd[1] * w.imag
        low, high = _turned(cosines, sines)
        _put(tile, at + k * gap, _times(low, roots[np.uintp(k * turn)]))
        _put(tile, at + (radix - k) * gap, _times(high, roots[np.uintp((radix - k) * turn)]))


@inlined
def _convolve(tile: Field, plan: Plan, soon: Soon) -> None:
    """Bluestein: as 2jk = j² + k² − (k − j)², a transform of any length is a convolution with a chirp."""
    n, length = plan.chirp.size, plan.roots.size
    for j in range(length):
        _put(tile, j, _times(_get(tile, j), plan.chirp[j]) if j < n else (filled(0.0), filled(0.0)))
    for is_back in (False, True):
        _butterflies(tile, plan.radices, plan.roots, soon)
        count, factors = (n, plan.chirp) if is_back else (length, plan.response)
        for k in range(count):
            _put(tile, length + k, _times(_get(tile, plan.landing[-k if is_back else k]), factors[k]))
        for k in range(count):
            _put(tile, k, _get(tile, length + k))


@inlined
def _mix(tile: Field, slots: Indices, weights: Complex) -> None:
    for k in range(slots.size // 2 + 1):
        a, b = _get(tile, slots[k]), _get(tile, slots[-k])
        _put(tile, slots[k], _sum_and_difference(_times(a, weights[k, 0]), _times(b, weights[k, 1]))[0])
        _put(tile, slots[-k], _sum_and_difference(_times(b, weights[-k, 0]), _times(a, weights[-k, 1]))[0])


@inlined
def _gather(source: Field, start: int, steps: Steps, lines: int, tile: Field, slots: Indices) -> None:
    n, (_, across, along) = slots.size, steps
    if along != 1:
        for i in range(n):
            at = start + i * along
            prefetch(source, at + LINES)
            prefetch(source, at + LINES + WIDTH)
            _put(tile, slots[i], (load(source, at, lines), load(source, at + WIDTH, lines - WIDTH)))
        return
    for half in (0, WIDTH):
        for i in range(0, n, WIDTH):

            def row(r: int) -> Lanes:
                # Spare lanes repeat the last line: beyond the array, even a load of nothing is slow.
                return load(source, start + min(half + r, lines - 1) * across + i, n - i)  # noqa: B023

            square = transposed((row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)))
            for c in range(WIDTH):
                if i + c < n:
                    store(tile, _SLOT * slots[np.uintp(i + c)] + half, WIDTH, square[c])


@inlined
def _scatter(out: Field, start: int, steps: Steps, lines: int, tile: Field, slots: Indices) -> None:
    n, (_, across, along) = slots.size, steps
    if along != 1:
        for i in range(n):
            real, imaginary = _get(tile, slots[i])
            store(out, start + i * along, lines, real)
            store(out, start + i * along + WIDTH, lines - WIDTH, imaginary)
        return
    for half in (0, WIDTH):
        for i in range(0, n, WIDTH):

            def cell(c: int) -> Lanes:
                return load(tile, _SLOT * slots[np.uintp(min(i + c, n - 1))] + half, WIDTH)  # noqa: B023

            square = transposed((cell(0), cell(1), cell(2), cell(3), cell(4), cell(5), cell(6), cell(7)))
            for r in range(WIDTH):
                if half + r < lines:
                    store(out, start + (half + r) * across + i, n - i, square[r])
