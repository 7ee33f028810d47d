"""Rules: small compiled functions that kernels call by address.

A surface or an objective brings its own rules, so one compiled optimiser serves them all, with no case for
any. A rule returns an integer. It takes three arguments: most take two arrays, and one of constants.
"""

import ctypes
import functools
import pkgutil
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic, overload

from .caching import enable_cache
from .jit import INTERPRETED, name_for_cache, shipped_name
from .linking import FITS, NO_COUNTING, EntryCompiler
from .waiting import holding_interrupts

RAISED = -(2**62)
"""What a rule returns when Python that it called has raised. `call_rule` sends the exception on its way."""
WORK_BETWEEN_POLLS = 2**23
"""Some tens of milliseconds. A look for Ctrl-C needs the GIL, for which a busy thread makes it wait."""
_INTEGER = ir.IntType(64)
_functions: dict[int, Callable[..., int]] = {}
"""Each rule's Python, by its address."""
_kept: list[Any] = []


class Rule:
    """A function that is compiled, or loaded from the cache, when its address is first asked for."""

    def __init__(
        self, function: Callable[..., int], first: Any, second: Any, third: Any = numba.float64[::1]
    ) -> None:
        self._function, self._signature = function, numba.int64(first, second, third)
        self.__doc__ = function.__doc__

    @functools.cached_property
    def address(self) -> int:
        """What `call_rule` takes. It holds in this process only, so no pickle or copy has it."""
        built = self if INTERPRETED else self._compile()
        _kept.append(built)  # Two threads may both compile it, and both addresses must stay good.
        address = id(self) if INTERPRETED else built.address
        _functions[address] = self._function
        return address

    def _compile(self) -> Any:
        own = self._function  # The copy is renamed, so that a rule pickles alike before and after its use.
        function = types.FunctionType(own.__code__, own.__globals__, None, own.__defaults__, own.__closure__)
        options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, **NO_COUNTING}
        name_for_cache(function, *options.items())
        compiler: Any = {"pipeline_class": EntryCompiler} if FITS else {}
        built = CFunc(function, (self._signature.args, self._signature.return_type), {}, options, **compiler)
        enable_cache(built, function)
        with holding_interrupts():
            built.compile()
        return built

    def __reduce__(self) -> tuple[Any, ...]:
        if name := shipped_name(self, self._function):
            return pkgutil.resolve_name, (name,)
        return _rule_like, (
            self._function,
            *((each.dtype.name, each.ndim) for each in self._signature.args[:2]),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 44e9014 pickled the address too."""
        vars(self).update({name: value for name, value in state.items() if name != "address"})


def _rule_like(function: Callable[..., int], *arrays: tuple[str, int]) -> Rule:
    """Numba's own types pickle with a number that they have in one process only."""
    return Rule(function, *(numba.types.Array(getattr(numba, kind), axes, "C") for kind, axes in arrays))


def surface_rule(function: Callable[[np.ndarray, np.ndarray, np.ndarray], int]) -> Rule:
    """A rule on two (2, N) complex arrays."""
    return Rule(function, numba.complex128[:, ::1], numba.complex128[:, ::1])


def goal_rule(function: Callable[[np.ndarray, np.ndarray, np.ndarray], int]) -> Rule:
    """A rule on a real vector and a real matrix."""
    return Rule(function, numba.float64[::1], numba.float64[:, ::1])


class Callback:
    """A Python function of no arguments, which compiled code can call for as long as this object lives."""

    def __init__(self, function: Callable[[], object]) -> None:
        self._function = function

    @property
    def address(self) -> int:
        """What `call_back` takes."""
        return id(self._function)

    _as_parameter_ = address


def call_rule(address: int, first: Any, second: Any, constants: Any) -> int:
    """In a kernel, call the rule at `address`. The arrays must be C-contiguous, of the rule's own types."""
    if address not in _functions:
        raise ValueError(f"No rule of this process has the address {address}.")
    return _functions[address](first, second, constants)


def call_back(address: int) -> int:
    """In a rule, call the function behind a `Callback`'s address. The rule must return what this returns."""
    ctypes.cast(address, ctypes.py_object).value()
    return 0


def allow_interrupt(work: int) -> None:
    """In a kernel's loop that may run for long, let Ctrl-C through. `work` counts the numbers gone over."""


def _raise_if(context: Any, builder: Any, has_raised: Any) -> None:
    """Leave this kernel and all its callers, with the exception that Python has set."""
    with cgutils.if_unlikely(builder, has_raised):
        context.call_conv.return_exc(builder)


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        kind = ir.FunctionType(_INTEGER, [each.type for each in passed])
        result = builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)
        _raise_if(context, builder, builder.icmp_signed("==", result, _INTEGER(RAISED)))
        return result

    return numba.int64(numba.int64, arguments), generate


@intrinsic
def _call_python(_: Any, address: Any) -> Any:
    """Through Python's C API, which keeps an exception. A ctypes callback would print it and drop it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        result = python.call_function_objargs(builder.inttoptr(values[0], python.pyobj), ())
        python.decref(result)
        python.gil_release(gil)
        return builder.select(cgutils.is_null(builder, result), _INTEGER(RAISED), _INTEGER(0))

    return numba.int64(numba.int64), generate


@intrinsic
def _poll(_: Any, work: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = builder.module.get_unique_name("work_since_poll")
        counter = cgutils.add_global_variable(builder.module, _INTEGER, name)
        counter.initializer, counter.linkage = _INTEGER(0), "internal"
        done = builder.add(builder.load(counter), values[0])  # Threads may lose each other's counts: no harm.
        builder.store(done, counter)
        with cgutils.if_unlikely(builder, builder.icmp_signed(">", done, _INTEGER(WORK_BETWEEN_POLLS))):
            builder.store(_INTEGER(0), counter)
            python, kind = context.get_python_api(builder), ir.FunctionType(ir.IntType(32), [])
            gil = python.gil_ensure()
            status = builder.call(
                cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals"), []
            )
            python.gil_release(gil)
            _raise_if(context, builder, cgutils.is_not_null(builder, status))
        return context.get_dummy_value()

    return numba.none(numba.int64), generate


@overload(call_rule, jit_options=NO_COUNTING)
def _call_rule(address, first, second, constants):  # type: ignore[no-untyped-def]
    return lambda address, first, second, constants: _call(address, (first, second, constants))


@overload(call_back, jit_options=NO_COUNTING)
def _call_back(address):  # type: ignore[no-untyped-def]
    return lambda address: _call_python(address)


@overload(allow_interrupt, jit_options=NO_COUNTING)
def _allow_interrupt(work):  # type: ignore[no-untyped-def]
    return lambda work: _poll(work)
