"""Setting aside those of torch's global modes that would change a result. This file never imports torch."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from .global_state import Override


def _multiply_exactly(undo: contextlib.ExitStack) -> None:
    """From 2.9 on torch has a setting for each backend, besides the old one, and wants the two to agree."""
    torch = sys.modules["torch"]
    if not _rounds_products(torch):
        return
    for backend in _matmul_backends(torch):
        undo.callback(_restore, backend, backend.fp32_precision)
    with contextlib.suppress(RuntimeError):  # Only the newer settings were used.
        undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
    torch.set_float32_matmul_precision("highest")


def _rounds_products(torch: Any) -> bool:
    chosen = {each.fp32_precision for each in _matmul_backends(torch)}
    return not (chosen or {torch.get_float32_matmul_precision()}) <= {"none", "ieee", "highest"}


def _matmul_backends(torch: Any) -> list[Any]:
    has_them = hasattr(torch.backends.mkldnn, "matmul")
    return [torch.backends.cuda.matmul, torch.backends.mkldnn.matmul] if has_them else []


def _restore(backend: Any, precision: str) -> None:
    """One that only followed `torch.backends.fp32_precision` goes on following it."""
    backend.fp32_precision = "none"
    if backend.fp32_precision != precision:
        backend.fp32_precision = precision


def _default_to_float32(undo: contextlib.ExitStack) -> None:
    torch = sys.modules["torch"]
    if torch.get_default_dtype() is not torch.float32:
        undo.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)


_exact_products, _float32 = Override(_multiply_exactly), Override(_default_to_float32)


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """No autocast, and no TensorFloat-32 or bfloat16 inside a product of float32 matrices."""
    if torch := sys.modules.get("torch"):
        with _exact_products, torch._C._DisableAutocast():
            yield
    else:
        yield


def is_full_precision() -> bool:
    """Whether `full_precision` would change nothing."""
    torch = sys.modules["torch"]
    return not (torch._C._is_any_autocast_enabled() or _rounds_products(torch))


@contextlib.contextmanager
def stock_modes() -> Iterator[None]:
    """Full precision, and new tensors in float32 on the CPU. For our code: a user's may need its defaults."""
    torch = sys.modules["torch"]
    is_moved = torch._C._len_torch_function_stack() and torch.get_default_device().type != "cpu"
    with full_precision(), _float32, torch.device("cpu") if is_moved else contextlib.nullcontext():
        yield
