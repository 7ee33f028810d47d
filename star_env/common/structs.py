"""Named tuples of arrays that kernels take by address.

Numba passes a tuple by value, as some seven numbers for each array in it. For a solver's working arrays, that
is most of the code that it generates. A struct is one pointer, and a field is read where it is used.
"""

import array
import functools
import hashlib
import threading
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
_DATA, _DIMENSIONS = object.__basicsize__ // 8, object.__basicsize__ // 8 + 2
"""The words at which an array object has these, in NumPy's C interface."""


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
        self.struct_of = functools.lru_cache(maxsize=128)(lambda make, *arguments: struct(make(*arguments)))


_kept = _Kept()


class _Struct:
    """It has a word for each field: a number, or the address of an array or of an inner struct's words."""

    def __init__(self, fields: Any) -> None:
        values, words, kinds = [*fields], array.array("q"), []
        for index, value in enumerate(values):
            kind: Any = type(value)
            if kind is np.ndarray:
                kind, word = (value.dtype, value.ndim, value.flags.c_contiguous), id(value)
            elif isinstance(value, tuple | _Struct):
                inner: Any = value if kind is _Struct else _Struct(value)
                values[index], kind, word = inner, inner._numba_type_.name, inner._address
            else:
                word = int(np.float64(value).view(np.int64)) if isinstance(value, float) else value
            kinds.append(kind)
            words.append(word)
        vars(self).update(zip(fields._fields, values, strict=True))
        self._words, self._address = words, words.buffer_info()[0]
        self._numba_type_ = _type_of(fields._fields, *kinds)


class _StructType(numba.types.Type):
    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"struct_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")


_types: dict[str, _StructType] = {}


@functools.cache
def _type_of(names: tuple[str, ...], *kinds: Any) -> _StructType:
    def typed(name: str, kind: Any) -> Any:
        if not isinstance(kind, tuple):
            return _types.get(kind) or (numba.float64 if issubclass(kind, float) else numba.int64)
        if not kind[2]:
            raise ValueError(f"A kernel needs {name} in C order.")
        return numba.types.Array(numba.from_dtype(kind[0]), kind[1], "C")

    made = _StructType({name: typed(name, kind) for name, kind in zip(names, kinds, strict=True)})
    return _types.setdefault(made.name, made)


@register_model(_StructType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:  # type: ignore[override]
        return kind.fields.get(name)


@lower_getattr_generic(_StructType)
def _read(context: Any, builder: Any, kind: _StructType, words: Any, name: str) -> Any:
    def word(start: Any, index: int, of: Any = _WORD) -> Any:
        loaded = builder.load(builder.bitcast(builder.gep(start, [_WORD(index)]), of.as_pointer()))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # So no loop reads it again.
        return loaded

    field, index = kind.fields[name], [*kind.fields].index(name)
    if not isinstance(field, numba.types.Array):
        return word(words, index, context.get_value_type(field))
    view, source = context.make_array(field)(context, builder), word(words, index, words.type)
    lengths = word(source, _DIMENSIONS, words.type)
    shape = [word(lengths, axis) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(view, word(source, _DATA, view.data.type), shape, strides, strides[-1], meminfo=None)
    return view._getvalue()


@unbox(_StructType)
def _unbox(_: _StructType, given: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(given, "_address")
    words = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(words)
