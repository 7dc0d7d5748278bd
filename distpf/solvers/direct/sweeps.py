"""The recursions of `lines.py`, in its symbols, on eight modes at a time.

A `Pair` holds a value for each of two real poles, or the real and imaginary parts for a complex one. Stored,
pairs have the shape (2, modes). Rows are taken in chunks that stay in cache: the forward recursion is kept
only at the `marks` where they start, and done again on the way back.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.compiled import inlined, kernel
from distpf.grid.layout import Field
from distpf.lanes import WIDTH, Lanes, Pair, filled, load, prefetch, sqrt, store, total

CHUNK = 32
_AHEAD = 4 * WIDTH
_NEGLIGIBLE = 1e-34  # as a square

Two = tuple[float, float]
Counts = NDArray[np.intp]  # the modes lie in equal runs; so many are taken from the start of each


class Factors(NamedTuple):
    is_complex: bool
    one: Two  # 1 as a pair
    rho: Field
    kappa: Field
    powers: Field  # ρ^j at each mark


class Vector(NamedTuple):
    first: Field  # the first value; rows lie `pitch` apart
    pitch: int
    marks: Field  # F, of this block alone
    leaving: Field  # this block's own F at its last row, and B at its first
    entering: Field  # F and B of all others, just outside it


class Outputs(NamedTuple):
    """δ = −Σ c Q z − `twice` × the target, plus `offset` on the first mode. μ̃ = Σ r Q z."""

    c: Two
    r: Two
    twice: float
    offset: Field  # one number
    keep: float  # the target becomes δ + this × itself
    is_pushed: bool = False  # and gains half the push


@inlined
def _get(pairs: Field, i: int) -> Pair:
    modes = pairs.shape[1]
    return load(pairs, i, modes - i), load(pairs, modes + i, modes - i)


@inlined
def _put_some(pairs: Field, i: int, count: int, z: Pair) -> None:
    store(pairs, i, count, z[0])
    store(pairs, pairs.shape[1] + i, count, z[1])


@inlined
def _put(pairs: Field, i: int, z: Pair) -> None:
    _put_some(pairs, i, pairs.shape[1] - i, z)


@inlined
def _filled(z: Two) -> Pair:
    return filled(z[0]), filled(z[1])


@inlined
def _plus(a: Pair, b: Pair, sign: float = 1.0) -> Pair:
    return a[0] + sign * b[0], a[1] + sign * b[1]


@inlined
def _times(a: Pair, b: Pair, is_complex: bool) -> Pair:
    if is_complex:
        return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
    return a[0] * b[0], a[1] * b[1]


@inlined
def _over(a: Pair, b: Pair, is_complex: bool) -> Pair:
    if is_complex:
        scale = 1.0 / (b[0] * b[0] + b[1] * b[1])
        return (a[0] * b[0] + a[1] * b[1]) * scale, (a[1] * b[0] - a[0] * b[1]) * scale
    return a[0] / b[0], a[1] / b[1]


@inlined
def _root(z: Pair, is_complex: bool) -> Pair:
    """For a real part that is not negative."""
    if is_complex:
        real = sqrt(0.5 * (sqrt(z[0] * z[0] + z[1] * z[1]) + z[0]))
        return real, 0.5 * z[1] / real
    return sqrt(z[0]), sqrt(z[1])


@inlined
def _leak(rho: Pair, rows: int, one: Pair, is_complex: bool) -> Pair:
    """1 − ρ^rows, which keeps its digits as ρ nears 1."""
    result, leak = _filled((0.0, 0.0)), _plus(one, rho, -1.0)
    while rows:
        if rows & 1:
            result = _plus(_plus(result, leak), _times(result, leak, is_complex), -1.0)
        leak, rows = _plus(_plus(leak, leak), _times(leak, leak, is_complex), -1.0), rows >> 1
    return result


@inlined
def _matrix(rho: Pair, is_complex: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Multiplying by ρ, with no branch: the two diagonal entries, and the one off it."""
    return (rho[0], rho[0], rho[1]) if is_complex else (rho[0], rho[1], filled(0.0))


@inlined
def _next(matrix: tuple[Lanes, Lanes, Lanes], y: Pair, z0: Lanes, z1: Lanes) -> Pair:
    """ρ y + z"""
    return z0 + matrix[0] * y[0] - matrix[2] * y[1], z1 + matrix[1] * y[1] + matrix[2] * y[0]


@kernel
def factorise(on: Factors, k2: Field, alpha: Two, h2: float) -> None:
    is_complex, one = on.is_complex, _filled(on.one)
    for i in range(0, k2.size, WIDTH):
        across = load(k2, i, k2.size - i)
        x = h2 * (across * on.one[0] + alpha[0]), h2 * (across * on.one[1] + alpha[1])
        root = _times(_root(x, is_complex), _root(_plus(x, one, 4.0), is_complex), is_complex)
        rho = _plus(one, _over(x, _plus(x, root), is_complex), -2.0)
        # From the rounded ρ, so that a constant along the line is still divided by exactly k⊥² + α.
        kappa = _over(_plus(one, rho, -1.0), _times(_plus(one, rho), x, is_complex), is_complex)
        _put(on.rho, i, rho)
        _put(on.kappa, i, (h2 * kappa[0], h2 * kappa[1]))
        power, decay = one, _plus(one, _leak(rho, CHUNK, one, is_complex), -1.0)
        for mark in range(on.powers.shape[0]):
            _put(on.powers[mark], i, power)
            power = _times(power, decay, is_complex)
            if total(power[0] * power[0] + power[1] * power[1]) < _NEGLIGIBLE:  # or it would become denormal
                power = _filled((0.0, 0.0))


@kernel
def project(
    v: Vector, u: Vector, push: Vector | None, on: Factors, rows: int
) -> tuple[Two, Two, float, float]:
    """Add half the push to v, and fill in both `marks` and `leaving`.

    Returns (u, Q v) and (u, Q u) of this block alone, (u, v), and (u, push).
    """
    is_complex, modes, second = on.is_complex, on.rho.shape[1], on.one[1]
    zero = uv = uu = _filled((0.0, 0.0))
    plain = pushed = filled(0.0)
    for mark in range(on.powers.shape[0]):
        start, end = mark * CHUNK, min(rows, (mark + 1) * CHUNK)
        for i in range(0, modes, WIDTH):
            rho = _matrix(_get(on.rho, i), is_complex)
            fv, fu, mixed, square = _get(v.marks[mark], i), _get(u.marks[mark], i), zero, zero
            plain_mixed = plain_square = filled(0.0)
            for j in range(start, end):
                prefetch(v.first, j * v.pitch + i + _AHEAD)
                prefetch(u.first, j * u.pitch + i + _AHEAD)
                a, b = load(v.first, j * v.pitch + i, modes - i), load(u.first, j * u.pitch + i, modes - i)
                if push is not None:
                    prefetch(push.first, j * push.pitch + i + _AHEAD)
                    more = load(push.first, j * push.pitch + i, modes - i)
                    a, pushed = a + 0.5 * more, pushed + b * more
                    store(v.first, j * v.pitch + i, modes - i, a)
                fv, fu = _next(rho, fv, a, second * a), _next(rho, fu, b, second * b)
                mixed = mixed[0] + b * fv[0] + a * fu[0], mixed[1] + b * fv[1] + a * fu[1]
                square = square[0] + b * fu[0], square[1] + b * fu[1]
                plain_mixed, plain_square = plain_mixed + a * b, plain_square + b * b
            kappa, plain = _get(on.kappa, i), plain + plain_mixed
            mixed = _plus(mixed, (plain_mixed, second * plain_mixed), -1.0)
            square = _plus(_plus(square, square), (plain_square, second * plain_square), -1.0)
            uv, uu = _plus(uv, _times(kappa, mixed, is_complex)), _plus(uu, _times(kappa, square, is_complex))
            for vector, forward in ((v, fv), (u, fu)):
                _put(vector.marks[mark + 1] if end < rows else vector.leaving[0], i, forward)

            power = _get(on.powers[mark], i)
            if total(power[0] * power[0] + power[1] * power[1]):  # the chunk reaches back to the first row
                bv = bu = zero
                for j in range(end - 1, start - 1, -1):
                    a = load(v.first, j * v.pitch + i, modes - i)
                    b = load(u.first, j * u.pitch + i, modes - i)
                    bv, bu = _next(rho, bv, a, second * a), _next(rho, bu, b, second * b)
                earlier = (_get(v.leaving[1], i), _get(u.leaving[1], i)) if mark else (zero, zero)
                _put(v.leaving[1], i, _plus(earlier[0], _times(power, bv, is_complex)))
                _put(u.leaving[1], i, _plus(earlier[1], _times(power, bu, is_complex)))
    return (total(uv[0]), total(uv[1])), (total(uu[0]), total(uu[1])), total(plain), total(pushed)


@kernel
def across_ends(v: Vector, u: Vector, on: Factors) -> Two:
    """What enters the block adds this to (u, Q v)."""
    is_complex, sums = on.is_complex, _filled((0.0, 0.0))
    for i in range(0, on.rho.shape[1], WIDTH):
        weight = _times(_get(on.kappa, i), _get(on.rho, i), is_complex)
        for way in range(2):
            product = _times(_get(u.leaving[1 - way], i), _get(v.entering[way], i), is_complex)
            sums = _plus(sums, _times(weight, product, is_complex))
    return total(sums[0]), total(sums[1])


@kernel
def pack(values: Field, counts: Counts, message: Field) -> None:
    """From (vector, way, part, mode) to (way, vector, part, mode), with only the modes that are counted."""
    _, vectors, parts, _ = message.shape
    pitch = values.shape[3] // counts.size
    for way in range(2):
        for vector in range(vectors):
            for part in range(parts):
                source, out, at = values[vector, way, part], message[way, vector, part], 0
                for run, count in enumerate(counts):
                    for i in range(0, count, WIDTH):
                        store(out, at + i, count - i, load(source, run * pitch + i, count - i))
                    at += count


@kernel
def absorb(entering: Field, counts: Counts, message: Field, rows: tuple[int, int], on: Factors) -> None:
    """Add a packed message, decayed over each way's `rows`."""
    _, vectors, parts, size = message.shape
    is_complex, one, pitch = on.is_complex, _filled(on.one), on.rho.shape[1] // counts.size
    for way in range(2):
        at = 0
        for run, count in enumerate(counts):
            for offset in range(0, count, WIDTH):
                i, j, left = run * pitch + offset, at + offset, count - offset
                decay = _plus(one, _leak(_get(on.rho, i), rows[way], one, is_complex), -1.0)
                for vector in range(vectors):
                    pairs, packed = entering[vector, way], message[way, vector]
                    arrived = (
                        load(packed, j, left),
                        load(packed, size + j, left) if parts > 1 else filled(0.0),
                    )
                    _put_some(pairs, i, left, _plus(_get(pairs, i), _times(decay, arrived, is_complex)))
            at += count


@kernel
def go_round(entering: Field, counts: Counts, rows: int, on: Factors) -> None:
    """Round a ring of so many rows for ever: divide by 1 − ρ^rows."""
    is_complex, one, modes = on.is_complex, _filled(on.one), on.rho.shape[1]
    for run, count in enumerate(counts):
        for offset in range(0, count, WIDTH):
            i = run * (modes // counts.size) + offset
            factor = _over(one, _leak(_get(on.rho, i), rows, one, is_complex), is_complex)
            for vector in range(entering.shape[0]):
                for way in range(2):
                    pairs = entering[vector, way]
                    _put_some(pairs, i, count - offset, _times(factor, _get(pairs, i), is_complex))


@kernel
def solve(
    target: Vector,
    other: Vector,
    push: Vector,
    weights: tuple[Two, Two],
    on: Factors,
    out: Outputs,
    k2: Field,
    rows: int,
    state: Field,
    chunk: Field,
) -> tuple[float, float, float]:
    """With z the weighted sum of both vectors. Returns the sums of δ², k⊥² μ̃² and (μ̃ⱼ₊₁ − μ̃ⱼ)²."""
    is_complex, modes, one = on.is_complex, k2.size, _filled(on.one)
    (t0, t1), (o0, o1) = weights
    change = across = along = filled(0.0)

    def z_of(of_target: Field, of_other: Field, i: int) -> Pair:
        first = _times(_filled(weights[0]), _get(of_target, i), is_complex)
        return _plus(first, _times(_filled(weights[1]), _get(of_other, i), is_complex))

    for mark in range(on.powers.shape[0] - 1, -1, -1):
        start, end = mark * CHUNK, min(rows, (mark + 1) * CHUNK)
        for i in range(0, modes, WIDTH):
            rho, count = _get(on.rho, i), modes - i
            matrix = _matrix(rho, is_complex)
            entered = _times(
                _get(on.powers[mark], i), z_of(target.entering[0], other.entering[0], i), is_complex
            )
            f = _plus(z_of(target.marks[mark], other.marks[mark], i), entered)
            for j in range(start, end):
                prefetch(target.first, j * target.pitch + i + _AHEAD)
                prefetch(other.first, j * other.pitch + i + _AHEAD)
                a = load(target.first, j * target.pitch + i, count)
                b = load(other.first, j * other.pitch + i, count)
                f = _next(matrix, f, t0 * a + o0 * b, t1 * a + o1 * b)
                for part, value in enumerate((f[0], f[1], a)):
                    store(chunk, (3 * (j - start) + part) * WIDTH, WIDTH, value)

            # Going back, Yⱼ = Fⱼ + ρ Yⱼ₊₁ and Q z = κ (1 − ρ²) Y.
            spread = _times(_plus(one, rho, -1.0), _plus(one, rho), is_complex)
            y = _get(state, i)
            if end == rows:
                beyond = _plus(_times(rho, f, is_complex), z_of(target.entering[1], other.entering[1], i))
                y = _over(beyond, spread, is_complex)
            gain = _times(_get(on.kappa, i), spread, is_complex)
            c, r = _summing(out.c, gain, is_complex), _summing(out.r, gain, is_complex)
            offset = load(out.offset, 0, int(i == 0))
            above, square = r[0] * y[0] + r[1] * y[1], filled(0.0)
            for j in range(end - 1, start - 1, -1):
                at = 3 * (j - start) * WIDTH
                y = _next(matrix, y, load(chunk, at, WIDTH), load(chunk, at + WIDTH, WIDTH))
                a = load(chunk, at + 2 * WIDTH, WIDTH)
                delta, mu = offset - out.twice * a - c[0] * y[0] - c[1] * y[1], r[0] * y[0] + r[1] * y[1]
                new = out.keep * a + delta
                if out.is_pushed:
                    prefetch(push.first, j * push.pitch + i + _AHEAD)
                    new += 0.5 * load(push.first, j * push.pitch + i, count)
                store(target.first, j * target.pitch + i, count, new)
                change, square = change + delta * delta, square + mu * mu
                along, above = along + (above - mu) * (above - mu), mu
            across += square * load(k2, i, count)
            _put(state, i, y)
    return total(change), total(across), total(along)


@inlined
def _summing(amounts: Two, gain: Pair, is_complex: bool) -> Pair:
    """The weights of Y's two parts in the sum over both poles of amount × gain × Y."""
    product = _times(_filled(amounts), gain, is_complex)
    return (2.0 * product[0], -2.0 * product[1]) if is_complex else product


@kernel
def fold(into: Vector, scale: float, vector: Vector, amount: float, rows: int) -> None:
    """into = scale × into + amount × vector"""
    modes = into.marks.shape[2]
    for j in range(rows):
        for i in range(0, modes, WIDTH):
            at, count = j * into.pitch + i, modes - i
            added = amount * load(vector.first, j * vector.pitch + i, count)
            store(into.first, at, count, scale * load(into.first, at, count) + added)
    for mine, theirs in ((into.marks, vector.marks), (into.entering, vector.entering)):
        for i in range(0, mine.size, WIDTH):
            count = mine.size - i
            store(mine, i, count, scale * load(mine, i, count) + amount * load(theirs, i, count))
