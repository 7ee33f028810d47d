"""Named tuples of arrays that kernels take by address.

Numba passes a tuple by value, as some seven numbers for each array in it. For a solver's working arrays, that
is most of the code that it generates. A struct is one pointer, and a field is read where it is used.
"""

import functools
import threading
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox
from numba.np.arrayobj import populate_array

Fields = TypeVar("Fields", bound=tuple)
_WORD = ir.IntType(64)


def struct(fields: Fields) -> Fields:
    """A named tuple's fields under the same names, for a kernel. They may be C-ordered arrays, numbers, and
    further named tuples or structs. The arrays are shared, not copied.
    """
    return cast(Fields, fields if isinstance(fields, _Struct) else _Struct(fields))


def scratch(make: Callable[..., Fields], *arguments: Any) -> Fields:
    """The struct of `make(*arguments)`, which each thread keeps. No result may depend on its last use."""
    return _kept.struct_of(make, *arguments)


class _Kept(threading.local):
    def __init__(self) -> None:
        self.struct_of = functools.lru_cache(maxsize=256)(lambda make, *arguments: struct(make(*arguments)))


_kept = _Kept()


class _Struct:
    """Its words hold each number, each array's address and shape, and each inner struct's address."""

    def __init__(self, fields: Any) -> None:
        words: list[int] = []
        kinds = []
        for name, value in zip(fields._fields, fields, strict=True):
            kind: Any
            if isinstance(value, np.ndarray):
                if not value.flags.c_contiguous:
                    raise ValueError(f"A kernel needs {name} in C order.")
                kind, own = (value.dtype, value.ndim), (value.ctypes.data, *value.shape)
            elif isinstance(value, tuple | _Struct):
                inner: Any = value if isinstance(value, _Struct) else _Struct(value)
                value, kind, own = inner, inner._numba_type_, (inner._address,)
            elif isinstance(value, float):
                kind, own = numba.float64, (np.float64(value).view(np.int64),)
            else:
                kind, own = numba.int64, (value,)
            vars(self)[name] = value
            kinds.append((name, kind, len(words)))
            words += own
        self._words, self._numba_type_ = np.array(words, np.int64), _type_of(*kinds)
        self._address = self._words.ctypes.data


class _StructType(numba.types.Type):
    def __init__(self, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields, self._key = fields, repr(fields)
        """Each one's type, and its first word."""
        super().__init__(f"struct{zlib.crc32(self._key.encode())}")

    @property
    def key(self) -> str:
        return self._key


@functools.cache
def _type_of(*kinds: tuple[str, Any, int]) -> _StructType:
    def typed(kind: Any) -> Any:
        return numba.types.Array(numba.from_dtype(kind[0]), kind[1], "C") if isinstance(kind, tuple) else kind

    return _StructType({name: (typed(kind), word) for name, kind, word in kinds})


@register_model(_StructType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][0] if name in kind.fields else None


@lower_getattr_generic(_StructType)
def _read(context: Any, builder: Any, kind: _StructType, words: Any, name: str) -> Any:
    field, first = kind.fields[name]

    def word(index: int, of: Any = _WORD) -> Any:
        loaded = builder.load(builder.bitcast(builder.gep(words, [_WORD(first + index)]), of.as_pointer()))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # So no loop reads it again.
        return loaded

    if not isinstance(field, numba.types.Array):
        return word(0, context.get_value_type(field))
    array, shape = context.make_array(field)(context, builder), [word(1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, word(0, array.data.type), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@unbox(_StructType)
def _unbox(_: _StructType, given: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(given, "_address")
    words = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(words)
