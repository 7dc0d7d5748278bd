"""Eight doubles that a kernel holds as one value, in vector registers.

Numba vectorises a plain loop by itself, but not a butterfly or a recursion that runs on several lines at
once. `Lanes` have +, −, × and ÷, also with a float. LLVM fits them to whatever registers the processor has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
Lanes = Any
Pair = tuple[Lanes, Lanes]

intrinsic: Any = extending.intrinsic  # whose first argument kernels do not pass
_VECTOR, _SINGLES = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.FloatType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, WIDTH), picks))


def _repeated(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    return _shuffled(builder, builder.insert_element(blank, value, _INDEX(0)), blank, [0] * WIDTH)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    stored = ir.VectorType(context.get_data_type(array_type.dtype), WIDTH)
    return builder.bitcast(builder.gep(data, [offset]), stored.as_pointer())


def _loaded(builder: Any, address: Any, mask: Any, dtype: Any) -> Any:
    """An array may be kept in single precision; the arithmetic never is."""
    stored = _VECTOR if dtype.bitwidth == 64 else _SINGLES
    name = f"llvm.masked.load.v8f{dtype.bitwidth}.p0"
    values = _call(builder, name, stored, address, _INDEX(4), mask, stored(None))
    return builder.fpext(values, _VECTOR)


def _first(builder: Any, count: Any) -> Any:
    places = ir.Constant(ir.VectorType(count.type, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", places, _repeated(builder, count))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Up to `count` neighbours in memory, from `offset` places after the array's first. The rest are 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _address(context, builder, array, *values[:2]), _first(builder, values[2])
        return _loaded(builder, address, mask, array.dtype)

    return _LANES(array, types.int64, types.int64), emit


@intrinsic
def load_from(_: Any, array: Any, offset: Any, start: Any, end: Any) -> Any:
    """The same, with the lanes before `start` left at 0 too."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        mask = builder.xor(_first(builder, values[2]), _first(builder, values[3]))
        return _loaded(builder, address, mask, array.dtype)

    return _LANES(array, types.int64, types.int64, types.int64), emit


@intrinsic
def gather(_: Any, array: Any, indices: Any, offset: Any) -> Any:
    """The values at eight unsigned `indices`, which start `offset` places after their first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, places = (
            context.make_array(kind)(context, builder, v).data
            for kind, v in zip((array, indices), values, strict=False)
        )
        lanes, first = ir.Constant(_VECTOR, ir.Undefined), builder.gep(places, [values[2]])
        for lane in map(_INDEX, range(WIDTH)):
            place = builder.zext(builder.load(builder.gep(first, [lane])), values[2].type)
            lanes = builder.insert_element(lanes, builder.load(builder.gep(data, [place])), lane)
        return lanes

    return _LANES(array, indices, types.int64), emit


@intrinsic
def only(_: Any, bits: Any, lanes: Any) -> Any:
    """The lanes whose bits are set in a byte, from its lowest on. The rest are 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.bitcast(values[0], ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, values[1], _VECTOR(None))

    return _LANES(types.uint8, _LANES), emit


@intrinsic
def exceeding(_: Any, lanes: Any, level: Any) -> Any:
    """The byte that marks the lanes above a level, or NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(
            builder.fcmp_unordered(">", values[0], _repeated(builder, values[1])), ir.IntType(8)
        )

    return types.uint8(_LANES, types.float64), emit


def _window(first: int) -> Any:
    def window(_: Any, low: Any, high: Any) -> Any:
        picks = list(range(first, first + WIDTH))
        return _LANES(_LANES, _LANES), lambda context, builder, _, v: _shuffled(builder, v[0], v[1], picks)

    return intrinsic(window)


# Of sixteen neighbours in two `Lanes`: those just before the last eight, and those just after the first.
behind, ahead = _window(WIDTH - 1), _window(1)


@intrinsic
def store(_: Any, array: Any, offset: Any, count: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, mask = _address(context, builder, array, *values[:2]), _first(builder, values[2])
        bits = array.dtype.bitwidth
        stored = values[3] if bits == 64 else builder.fptrunc(values[3], _SINGLES)
        _call(builder, f"llvm.masked.store.v8f{bits}.p0", ir.VoidType(), stored, address, _INDEX(4), mask)

    return types.void(array, types.int64, types.int64, _LANES), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring a cache line nearer. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *values), _VECTOR.as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INDEX(0), _INDEX(2), _INDEX(1))

    return types.void(array, types.int64), emit


@intrinsic
def filled(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, signature, values: _repeated(builder, values[0])


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    return _LANES(_LANES), lambda context, builder, _, values: _call(
        builder, "llvm.sqrt.v8f64", _VECTOR, *values
    )


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "llvm.vector.reduce.fadd.v8f64", _VECTOR.element, _VECTOR.element(0), values[0])

    return types.float64(_LANES), emit


@intrinsic
def transposed(_: Any, square: Any) -> Any:
    """A tuple of eight `Lanes`, with its rows as columns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, values[0])
        for bit in (1, 2, 4):  # exchange this bit of the row's number with that of the column's
            low = [i + WIDTH - bit if i & bit else i for i in range(WIDTH)]
            high = [i + bit for i in low]
            rows = [
                _shuffled(builder, rows[r & ~bit], rows[r | bit], high if r & bit else low)
                for r in range(WIDTH)
            ]
        return context.make_tuple(builder, square, rows)

    return square(square), emit


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    def result(_: Any) -> Any:
        return lambda a, b: _LANES if _LANES in (a, b) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_repeated(builder, v) for v in values), flags=["contract"])

    for each in operators:
        type_callable(each)(result)
        for operands in ((_LanesType, _LanesType), (_LanesType, types.float64), (types.float64, _LanesType)):
            lower_builtin(each, *operands)(emit)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
