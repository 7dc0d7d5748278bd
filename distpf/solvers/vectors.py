"""Any number of vectors in one loop. The loops over a tuple unroll, so that the sums stay in registers."""

from typing import Any

from numba.extending import overload

from distpf.compiled import INLINED, inlined, kernel
from distpf.grid.layout import Field

Vectors = tuple[Field, ...]  # one may have fewer rows than the block: its last stands for the rest
Sums = tuple[float, ...]

_FUSED = INLINED | {"fastmath": {"reassoc", "contract", "nsz"}}


@inlined
def entry(u: Field, k: int, j: int, i: int) -> float:
    return u[min(k, u.shape[0] - 1), min(j, u.shape[1] - 1), i]


def added(sums: Sums, place: int, value: float) -> Sums:
    return (sums[0] + value if place == 0 else sums[0],) + added(sums[1:], place - 1, value)  # noqa: RUF005


@overload(added, jit_options=_FUSED, strict=False)
def _added(sums: Any, place: Any, value: Any) -> Any:
    return added if len(sums) else lambda sums, place, value: ()


def mixture(a: Sums, us: Vectors, k: int, j: int, i: int) -> float:
    """Σ aₘ uₘ in one cell."""
    return a[0] * entry(us[0], k, j, i) + mixture(a[1:], us[1:], k, j, i)


@overload(mixture, jit_options=_FUSED, strict=False)
def _mixture(a: Any, us: Any, k: Any, j: Any, i: Any) -> Any:
    return mixture if len(a) else lambda a, us, k, j, i: 0.0


@kernel
def products(sums: Sums, us: Vectors, xs: Vectors, shape: tuple[int, int, int]) -> Sums:
    """For each m in turn, Σ uₘ xₙ for each n; and then Σ xₙ² for each n."""
    for k in range(shape[0]):
        for j in range(shape[1]):
            for i in range(shape[2]):
                for n in range(len(xs)):
                    x = entry(xs[n], k, j, i)
                    for m in range(len(us)):
                        sums = added(sums, m * len(xs) + n, entry(us[m], k, j, i) * x)
                    sums = added(sums, len(us) * len(xs) + n, x * x)
    return sums


@kernel
def combine(out: Field, a: Sums, us: Vectors) -> float:
    """out = Σ aₘ uₘ. Returns Σ out²."""
    square = 0.0
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                value = out[k, j, i] = mixture(a, us, k, j, i)
                square += value * value
    return square


@kernel
def add_product(out: Field, amount: float, u: Field, v: Field) -> float:
    """out += amount × u × v. Returns Σ out²."""
    square = 0.0
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                value = out[k, j, i] = out[k, j, i] + amount * u[k, j, i] * v[k, j, i]
                square += value * value
    return square


@kernel
def blend(out: Field, keep: float, a: Sums, us: Vectors) -> None:
    """out = keep × out + Σ aₘ uₘ. With `out` among its vectors, `combine` would not vectorise."""
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                out[k, j, i] = keep * out[k, j, i] + mixture(a, us, k, j, i)
