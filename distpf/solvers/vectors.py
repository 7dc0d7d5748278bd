"""Any number of vectors in one loop. The loops over a tuple unroll, so that the sums stay in registers."""

from typing import Any

from numba.extending import overload

from distpf.compiled import INLINED, inlined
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
