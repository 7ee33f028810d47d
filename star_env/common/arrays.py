"""Clearing and copying a C-ordered array in a kernel. NumPy's ways allocate, or take long to compile."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable


def clear(array: np.ndarray) -> None:
    """array <- 0."""
    array[...] = 0


def copy(source: np.ndarray, target: np.ndarray) -> None:
    """target <- source, for arrays of one shape and type."""
    target[...] = source


def _typed(*arrays: Any) -> Any:
    fit = (isinstance(x, types.Array) and x.layout == "C" and x.dtype == arrays[0].dtype for x in arrays)
    return types.none if all(fit) else None


type_callable(clear)(lambda _: lambda array: _typed(array))
type_callable(copy)(lambda _: lambda source, target: _typed(source, target))


@lower_builtin(clear, types.Array)
def _clear(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    cgutils.memset(builder, array.data, builder.mul(array.nitems, _item_size(context, signature)), 0)
    return context.get_dummy_value()


@lower_builtin(copy, types.Array, types.Array)
def _copy(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    source, target = (
        context.make_array(x)(context, builder, y) for x, y in zip(signature.args, values, strict=True)
    )
    cgutils.raw_memmove(builder, target.data, source.data, target.nitems, _item_size(context, signature))
    return context.get_dummy_value()


def _item_size(context: Any, signature: Any) -> Any:
    size = context.get_abi_sizeof(context.get_data_type(signature.args[0].dtype))
    return context.get_constant(types.intp, size)
