"""A formula's value, gradient and Hessian at one point, by the chain rule through each operation.

A Hessian in n fields takes one pass in this way, and n² expressions otherwise.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distpf.expressions.algebra import apply, derivative
from distpf.expressions.formula import Formula, in_numpy
from distpf.expressions.operations import Operation
from distpf.expressions.tree import fold


class Jet(NamedTuple):
    value: float
    gradient: np.ndarray
    hessian: np.ndarray


def expand(formula: Formula, point: Mapping[str, float], names: Sequence[str], **aliases: str) -> Jet:
    """In the variables `names`; NaN or infinite where undefined. An alias stands for one of them."""
    count = len(names)
    flat = np.zeros((count, count))
    jets = {name: Jet(point[name], unit, flat) for name, unit in zip(names, np.eye(count), strict=True)}
    with np.errstate(all="ignore"):
        found = formula.interpret({**point, **jets, **{a: jets[name] for a, name in aliases.items()}}, _apply)
    return found if isinstance(found, Jet) else Jet(float(found), np.zeros(count), flat)


def _apply(operation: Operation, operands: Sequence[Any]) -> Any:
    jets = {name: x for name, x in zip("ab", operands, strict=False) if isinstance(x, Jet)}
    value = in_numpy(operation, [x.value if isinstance(x, Jet) else x for x in operands])
    if not jets:
        return value
    tree = apply(
        operation, [name if name in jets else float(x) for name, x in zip("ab", operands, strict=False)]
    )
    slopes = [derivative(tree, name) for name in jets]
    first, *second = (
        np.array([fold(partial, lambda name: jets[str(name)].value, in_numpy) for partial in row], float)
        for row in (slopes, *([derivative(slope, name) for name in jets] for slope in slopes))
    )
    gradients = np.array([jet.gradient for jet in jets.values()])
    inner = sum(slope * jet.hessian for slope, jet in zip(first, jets.values(), strict=True))
    return Jet(value, first @ gradients, inner + gradients.T @ np.array(second) @ gradients)
