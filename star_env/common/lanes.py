"""Lanes: four complex numbers that a kernel works on at once, in one vector register.

The beamformer solve does the same small sums for each SU, too short for LLVM to vectorise. With an SU in each
lane, four cost as much as one. Lanes add, subtract and multiply, with each other and with numbers. Each
function here is also its own definition in NumPy, which is what runs under NUMBA_DISABLE_JIT.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH, LINE = 4, 64
_DOUBLES = ir.VectorType(ir.DoubleType(), 2 * WIDTH)
_REALS, _IMAGINARIES, _SWAPPED = (
    [change(i) for i in range(2 * WIDTH)] for change in (lambda i: i & ~1, lambda i: i | 1, lambda i: i ^ 1)
)


def padded(count: int) -> int:
    """The length of a last axis that holds `count` lanes."""
    return -(-count // WIDTH) * WIDTH


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line. Lanes that straddle two take far longer to load and store."""
    room = np.zeros(array.nbytes + LINE, np.uint8)
    copy = room[-room.ctypes.data % LINE :][: array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def get(array: np.ndarray, index: tuple[int, ...]) -> Any:
    """The `WIDTH` entries of a C-ordered complex array that begin at `index`."""
    return array[index[:-1]][index[-1] : index[-1] + WIDTH].copy()


def put(array: np.ndarray, index: tuple[int, ...], lanes: Any) -> None:
    """Write them."""
    array[index[:-1]][index[-1] : index[-1] + WIDTH] = lanes


def spread(number: complex) -> Any:
    """One number in every lane."""
    return np.full(WIDTH, number, complex)


def conj(lanes: Any) -> Any:
    return lanes.conjugate()


def scale(lanes: Any, factors: Any) -> Any:
    """Times the real parts of `factors`."""
    return lanes * factors.real


def inverse_root(values: Any, floors: Any) -> Any:
    """Of the larger of the real parts, for `scale`. Its imaginary parts mean nothing."""
    return 1.0 / np.sqrt(np.maximum(values.real, floors.real)) + 0j


def real_sum(lanes: Any) -> float:
    """Of the real parts."""
    return float(lanes.real.sum())


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _pick(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == LANES:
        return value
    number, vector = context.cast(builder, value, kind, types.complex128), ir.Constant(_DOUBLES, None)
    for part in range(2):
        vector = builder.insert_element(vector, builder.extract_value(number, part), ir.IntType(32)(part))
    return _pick(builder, vector, [0, 1] * WIDTH)


def _multiply(builder: Any, a: Any, b: Any) -> Any:
    signed = builder.fmul(_pick(builder, b, _IMAGINARIES), ir.Constant(_DOUBLES, [-1.0, 1.0] * WIDTH))
    return builder.fadd(_scale(builder, a, b), builder.fmul(_pick(builder, a, _SWAPPED), signed))


def _scale(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, _pick(builder, b, _REALS))


def _inverse_root(builder: Any, values: Any, floors: Any) -> Any:
    values, floors = (_pick(builder, each, _REALS[::2]) for each in (values, floors))
    root = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(values.type, [values.type]), f"llvm.sqrt.v{WIDTH}f64"
    )
    larger = builder.select(builder.fcmp_ordered(">", floors, values), floors, values)
    inverse = builder.fdiv(ir.Constant(values.type, [1.0] * WIDTH), builder.call(root, [larger]))
    return _pick(builder, inverse, [i // 2 for i in range(2 * WIDTH)])


def _real_sum(builder: Any, lanes: Any) -> Any:
    parts = [builder.extract_element(lanes, ir.IntType(32)(i)) for i in _REALS[::2]]
    return builder.fadd(builder.fadd(parts[0], parts[1]), builder.fadd(parts[2], parts[3]))


def _define(
    function: Any, generate: Callable[..., Any], signatures: list[tuple[Any, ...]], result: Any = LANES
) -> None:
    """Compile `function` as `generate(builder, *lanes)`, with any numbers spread."""

    def typer(a: Any, b: Any = None) -> Any:
        given = (a,) if b is None else (a, b)
        return (
            result
            if any(all(map(isinstance, given, each)) and len(given) == len(each) for each in signatures)
            else None
        )

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return generate(
            builder,
            *(_as_lanes(context, builder, *each) for each in zip(signature.args, values, strict=True)),
        )

    type_callable(function)(lambda _: typer if len(signatures[0]) == 2 else lambda a: typer(a))
    for signature in signatures:
        lower_builtin(function, *signature)(lower)


_PAIRS = [(_Lanes, _Lanes), (_Lanes, types.Number)]
for _operators, _generate in (
    ((operator.add, operator.iadd), lambda builder, a, b: builder.fadd(a, b)),
    ((operator.sub, operator.isub), lambda builder, a, b: builder.fsub(a, b)),
    ((operator.mul,), _multiply),
    ((scale,), _scale),
    ((inverse_root,), _inverse_root),
):
    for _operator in _operators:
        _define(_operator, _generate, _PAIRS)
_define(spread, lambda builder, a: a, [(types.Number,)])
_define(conj, lambda builder, a: builder.fmul(a, ir.Constant(_DOUBLES, [1.0, -1.0] * WIDTH)), [(_Lanes,)])
_define(real_sum, _real_sum, [(_Lanes,)], types.float64)
type_callable(get)(lambda _: lambda array, index: LANES if array.dtype == types.complex128 else None)
type_callable(put)(
    lambda _: lambda array, index, lanes: types.none if array.dtype == types.complex128 else None
)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(signature.args[0])(context, builder, values[0])
    indices = cgutils.unpack_tuple(builder, values[1])
    indices = [context.cast(builder, *each, types.intp) for each in zip(indices, index_kinds, strict=True)]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, indices), _DOUBLES.as_pointer()
    )


@lower_builtin(get, types.Array, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


@lower_builtin(put, types.Array, types.BaseTuple, _Lanes)
def _put(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()
