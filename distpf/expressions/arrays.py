"""Expressions in numpy's arithmetic, which gives NaN or infinity where they are undefined."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from distpf.expressions.operations import CHOOSE, Operation
from distpf.expressions.tree import Expression, fold


def evaluated(expression: Expression, values: Mapping[Any, Any]) -> Any:
    """`values` has a number or an array for each symbol."""
    with np.errstate(all="ignore"):
        return fold(expression, values.__getitem__, in_numpy)


def in_numpy(operation: Operation, operands: Sequence[Any]) -> Any:
    if operation is CHOOSE:
        holds, chosen, other = operands
        return np.where(holds == 1, chosen, np.where(holds == 0, other, np.nan))
    function = getattr(np, operation.in_numpy)
    return reduce(function, operands) if len(operands) > 1 else function(*operands)
