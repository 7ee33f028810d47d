"""Complex tensors as pairs of real ones, since ONNX has no complex arithmetic, solver or eigenvectors.

A `Pair` has just the operations that the actor's definition uses, so an export runs that same definition.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

SOLVE_SQUARINGS = 40
"""Enough for a condition number of 1e9, which is more than float32 can state."""
EIGEN_SQUARINGS = 16


def _on_each_part(name: str) -> Any:
    def method(self: "Pair", *args: Any, **kwargs: Any) -> "Pair":
        return Pair(getattr(self.real, name)(*args, **kwargs), getattr(self.imag, name)(*args, **kwargs))

    return method


def _is_complex(value: Any) -> bool:
    return isinstance(value, Pair | complex)


def _product(times: Callable[[Any, Any], Any], a: Any, b: Any) -> "Pair":
    if not _is_complex(a):
        return Pair(times(a, b.real), times(a, b.imag))
    if not _is_complex(b):
        return Pair(times(a.real, b), times(a.imag, b))
    return Pair(times(a.real, b.real) - times(a.imag, b.imag), times(a.real, b.imag) + times(a.imag, b.real))


class Pair:
    """The real and imaginary part of a complex tensor, of one shape."""

    def __init__(self, real: Tensor, imag: Tensor) -> None:
        self.real, self.imag = real, imag

    @property
    def shape(self) -> torch.Size:
        return self.real.shape

    @property
    def device(self) -> torch.device:
        return self.real.device

    @property
    def mT(self) -> "Pair":
        return self.transpose(-2, -1)

    @property
    def mH(self) -> "Pair":
        return self.mT.conj()

    __neg__, detach, sum = _on_each_part("neg"), _on_each_part("detach"), _on_each_part("sum")
    flatten, unflatten, reshape = map(_on_each_part, ("flatten", "unflatten", "reshape"))
    transpose, diagonal, mean, expand = map(_on_each_part, ("transpose", "diagonal", "mean", "expand"))

    def __getitem__(self, index: Any) -> "Pair":
        return Pair(self.real[index], self.imag[index])

    def split(self, sizes: Sequence[int], dim: int) -> tuple["Pair", ...]:
        return tuple(map(Pair, self.real.split(sizes, dim), self.imag.split(sizes, dim)))

    def unbind(self, dim: int) -> tuple["Pair", ...]:
        return tuple(map(Pair, self.real.unbind(dim), self.imag.unbind(dim)))

    def conj(self) -> "Pair":
        return Pair(self.real, -self.imag)

    def angle(self) -> Tensor:
        """Through the half angle: ONNX has only atan, and its stand-in for atan2 errs on the axes."""
        size, right = (self.real.square() + self.imag.square()).sqrt(), self.real >= 0.0
        quarter = 2.0 * (self.imag / (size + self.real.abs() + 1e-30)).atan()
        return torch.where(right, quarter, torch.where(self.imag >= 0.0, torch.pi, -torch.pi) - quarter)

    def __add__(self, other: Any) -> "Pair":
        if _is_complex(other):
            return Pair(self.real + other.real, self.imag + other.imag)
        real = self.real + other
        return Pair(real, self.imag.expand_as(real))

    def __sub__(self, other: "Pair") -> "Pair":
        return Pair(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Pair":
        if isinstance(other, complex) and other == 1j:
            return Pair(-self.imag, self.real)
        return _product(operator.mul, self, other)

    __rmul__ = __mul__

    def __matmul__(self, other: Any) -> "Pair":
        return _product(operator.matmul, self, other)

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if (name := function.__name__.strip("_")) not in _FUNCTIONS:
            raise NotImplementedError(f"An export cannot follow {name} on complex numbers.")
        return _FUNCTIONS[name](*args, **(kwargs or {}))


def joined(real: Tensor, imag: Tensor, like: Any) -> Any:
    """A complex tensor, or a `Pair` if `like` is one."""
    return Pair(real, imag) if isinstance(like, Pair) else torch.complex(real, imag)


def solve(matrix: Tensor, right: Tensor) -> Tensor:
    """A^-1 B for real positive definite A, in matrix products alone.

    A is scaled so that E = I - A has its eigenvalues in [0, 1). Then A^-1 B is the sum of E^i B, and squaring
    [[E, B], [0, I]] doubles the number of terms in its corner.
    """
    order, width = right.shape[-2:]
    scale = (order * matrix.diagonal(dim1=-2, dim2=-1).double()).rsqrt()[..., None]
    top = torch.cat([-scale * matrix.double() * scale.transpose(-2, -1), scale * right.double()], dim=-1)
    power = torch.cat([top, torch.zeros_like(top[..., :1, :]).repeat_interleave(width, dim=-2)], dim=-2)
    power = power + torch.eye(order + width, dtype=power.dtype, device=power.device)
    for _ in range(SOLVE_SQUARINGS):
        power = power @ power
    return (scale * power[..., :order, order:]).to(right.dtype)


def _as_real(matrix: Pair) -> Tensor:
    """The real matrix of twice the order that acts alike."""
    rows = [matrix.real, -matrix.imag], [matrix.imag, matrix.real]
    return torch.cat([torch.cat(row, dim=-1) for row in rows], dim=-2)


def _solve(matrix: Pair, right: Pair) -> tuple[Pair]:
    """The diagonal is raised by what float32 may have lost, or strong interference makes it indefinite."""
    real = _as_real(matrix)
    real = real + 3e-7 * real * torch.eye(real.shape[-1], dtype=real.dtype, device=real.device)
    return (Pair(*solve(real, torch.cat([right.real, right.imag], dim=-2)).chunk(2, dim=-2)),)


def strongest(matrices: Pair) -> Pair:
    """The top eigenvectors of positive semidefinite matrices, by squaring them, as the kernel does."""
    order, real = matrices.shape[-1], _as_real(matrices)
    real = real + 1e-15 * torch.eye(2 * order, dtype=real.dtype, device=real.device)
    for _ in range(EIGEN_SQUARINGS):
        real = real / real.amax((-2, -1), keepdim=True)
        real = real @ real
    top = real.diagonal(dim1=-2, dim2=-1)[..., :order].argmax(-1, keepdim=True)
    column = (real * (torch.arange(2 * order, device=real.device) == top)[..., None, :]).sum(-1)
    return Pair(*(column * column.square().sum(-1, keepdim=True).rsqrt()).chunk(2, dim=-1))


def _joining(join: Callable[..., Tensor]) -> Callable[..., Pair]:
    return lambda pairs, dim=0: Pair(join([x.real for x in pairs], dim), join([x.imag for x in pairs], dim))


def _where(condition: Tensor, a: Any, b: Any) -> Pair:
    a_imag, b_imag = (each.imag if _is_complex(each) else 0.0 for each in (a, b))
    return Pair(torch.where(condition, a.real, b.real), torch.where(condition, a_imag, b_imag))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "cat": _joining(torch.cat),
    "stack": _joining(torch.stack),
    "where": _where,
    "mul": lambda a, b: _product(operator.mul, a, b),
    "matmul": lambda a, b: _product(operator.matmul, a, b),
    "view_as_real": lambda pair: torch.stack([pair.real, pair.imag], dim=-1),
    "linalg_solve_ex": _solve,
}
