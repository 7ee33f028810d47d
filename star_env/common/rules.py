"""Rules: small compiled functions that kernels call by address.

A surface or an objective brings its own rules, so one compiled optimiser serves them all, with no case for
any. A rule takes two arrays and an array of constants, and returns an integer.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from .jit import INTERPRETED, name_for_cache

_NO_COUNTING: Any = {"_nrt": False}
Callback = ctypes.CFUNCTYPE(None)
_interpreted: dict[int, Callable[..., int]] = {}


class Rule:
    """A function that is compiled, or loaded from the cache, when its address is first asked for."""

    def __init__(self, function: Callable[..., int], first: Any, second: Any) -> None:
        self._function, self._signature = function, numba.int64(first, second, numba.float64[::1])
        self.__doc__ = function.__doc__

    @functools.cached_property
    def address(self) -> int:
        """What `call_rule` takes. It holds in this process only, so it is never stored."""
        if INTERPRETED:
            _interpreted[id(self)] = self._function
            return id(self)
        name_for_cache(self._function)
        options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, **_NO_COUNTING}
        try:
            compiled = numba.cfunc(self._signature, cache=True, **options)(self._function)
        except RuntimeError:  # No cache folder is writable.
            compiled = numba.cfunc(self._signature, **options)(self._function)
        _kept.append(compiled)  # Two threads may both compile it, and both addresses must stay good.
        return compiled.address or 0


_kept: list[Any] = []


def surface_rule(function: Callable[[np.ndarray, np.ndarray, np.ndarray], int]) -> Rule:
    """A rule on two (2, N) complex arrays."""
    return Rule(function, numba.complex128[:, ::1], numba.complex128[:, ::1])


def goal_rule(function: Callable[[np.ndarray, np.ndarray, np.ndarray], int]) -> Rule:
    """A rule on a real vector and a real matrix."""
    return Rule(function, numba.float64[::1], numba.float64[:, ::1])


def call_rule(address: int, first: np.ndarray, second: np.ndarray, constants: np.ndarray) -> int:
    """In a kernel, call the rule at `address`. The arrays must be C-contiguous, of the rule's own types."""
    return _interpreted[address](first, second, constants)


def call_back(address: int) -> None:
    """In a kernel or a rule, call the Python function behind a `Callback`'s address."""
    Callback(address)()


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [each.type for each in passed])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

    return numba.int64(numba.int64, arguments), generate


@overload(call_rule, jit_options=_NO_COUNTING)
def _call_rule(address, first, second, constants):  # type: ignore[no-untyped-def]
    return lambda address, first, second, constants: _call(address, (first, second, constants))


@overload(call_back, jit_options=_NO_COUNTING)
def _call_back(address):  # type: ignore[no-untyped-def]
    def call(address):  # type: ignore[no-untyped-def]
        _call(address, ())

    return call
