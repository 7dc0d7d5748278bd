"""Formulas in a direction, rewritten so that they vectorise, which atan2 and pow do not.

For a whole m, cos(m atan2(y, x) + c) is a polynomial in x/r and y/r.
"""

from collections.abc import Mapping, Sequence

from distpf.expressions.algebra import add, apply, derivative, multiply, power, substituted, subtract
from distpf.expressions.operations import FUNCTIONS, POWER, Operation
from distpf.expressions.tree import Expression, Node, Symbol, fold

_COS, _SIN, _ATAN2 = (FUNCTIONS[name] for name in ("cos", "sin", "atan2"))
_ANGLE = "[angle]"  # a symbol
_MOST_FOLDS = 64
_ASIDE = 1e-30  # moves x off the origin, where the angle is then 0

Complex = tuple[Expression, Expression]


def without_angles(expression: Expression, parameters: Mapping[str, float]) -> Expression:
    """Simplified. m may be one of the `parameters`, and the result then holds only for its present value."""

    def rewritten(operation: Operation, operands: Sequence[Expression]) -> Expression:
        phasor = _phasor(operands[0], parameters) if operation in (_COS, _SIN) else None
        return phasor[operation is _SIN] if phasor else apply(operation, operands)

    return fold(expression, lambda symbol: symbol, rewritten)


def with_roots(expression: Expression) -> Expression:
    """Each power of a half, such as r²^1.5, as a whole power of a root. To simplify it would undo that."""

    def rewritten(operation: Operation, operands: Sequence[Expression]) -> Expression:
        base, exponent = operands[0], operands[-1]
        if operation is POWER and isinstance(exponent, float) and exponent % 1 == 0.5 and abs(exponent) > 1:
            return Node(POWER, Node(POWER, base, 0.5), 2 * exponent)
        return Node(operation, *operands)

    return fold(expression, lambda symbol: symbol, rewritten)


def _phasor(phase: Expression, parameters: Mapping[str, float]) -> Complex | None:
    """Its cosine and sine, if it is a whole multiple of one angle plus anything else."""
    parts = [part for part, _, _ in phase.steps] if isinstance(phase, Node) else []
    angles = [part for part in parts if isinstance(part, Node) and part.operation is _ATAN2]
    if len(angles) != 1 or any(isinstance(part, Node) and _jumps(part.operation) for part in parts):
        return None
    phase = fold(phase, lambda symbol: symbol, lambda op, xs: _ANGLE if op is _ATAN2 else apply(op, xs))
    folds = substituted(derivative(phase, _ANGLE), dict[Symbol, Expression](parameters.items()))
    if not (isinstance(folds, float) and folds.is_integer() and 0 < abs(folds) <= _MOST_FOLDS):
        return None
    y, x = angles[0].operands
    x = add(x, _ASIDE)
    inverse_radius = power(add(power(x, 2.0), power(y, 2.0)), -0.5)
    turn = multiply(x, inverse_radius), multiply(folds / abs(folds), y, inverse_radius)
    offset = [substituted(phase, {_ANGLE: 0.0})]
    return _times(_raised(turn, int(abs(folds))), (apply(_COS, offset), apply(_SIN, offset)))


def _jumps(operation: Operation) -> bool:
    """Then a constant slope does not make the phase linear."""
    return "0" in operation.partials


def _raised(z: Complex, exponent: int) -> Complex:
    if exponent == 1:
        return z
    half = _raised(z, exponent // 2)
    return _times(_times(half, half), z) if exponent % 2 else _times(half, half)


def _times(z: Complex, w: Complex) -> Complex:
    return (
        subtract(multiply(z[0], w[0]), multiply(z[1], w[1])),
        add(multiply(z[0], w[1]), multiply(z[1], w[0])),
    )
