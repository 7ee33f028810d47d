"""Importing this gives torch a device called "strict", which computes on the CPU.

Like any GPU, it does not mix with the CPU's tensors or with NumPy. Like Apple's, it has no float64 and no
complex linear algebra. A device cannot be taken away again, so import this only in a process of its own.
"""

import functools

import torch
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("strict")
MIXING = ("copy_", "index", "index_put", "index_put_", "_index_put_impl_")


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        if held.dtype.to_real() is torch.float64 if held.is_complex() else held.dtype is torch.float64:
            raise TypeError("This device has no float64.")
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        made = torch.Tensor._make_wrapper_subclass(cls, held.shape, device="strict:0", **layout)
        made.held = held
        return made

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("NumPy cannot read this device.")
        return self.detach().cpu().numpy(force=True)

    def __tensor_flatten__(self):
        return ["held"], None

    @staticmethod
    def __tensor_unflatten__(parts, *_):
        return Remote(parts["held"])

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return compute(operation, *args, **(kwargs or {}))


def compute(operation, *args, **kwargs):
    name = operation.overloadpacket.__name__
    tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
    remote = {id(each.held): each for each in tensors if isinstance(each, Remote)}
    if name not in MIXING and any(each.ndim and not isinstance(each, Remote) for each in tensors):
        raise RuntimeError(f"{name} got tensors on two devices.")
    if "linalg" in name and "norm" not in name and any(each.is_complex() for each in tensors):
        raise NotImplementedError(f"This device has no complex {name}.")
    leaves = kwargs.get("device") == torch.device("cpu") or (name == "copy_" and args[0].is_cpu)
    args, kwargs = tree_map(lambda each: getattr(each, "held", each), (args, kwargs))
    keys = torch._C.DispatchKey
    with (
        torch._C._SetExcludeDispatchKeyGuard(keys.Conjugate, False),
        torch._C._SetExcludeDispatchKeyGuard(keys.Negative, False),
    ):
        found = operation(*args, **kwargs | ({"device": "cpu"} if "device" in kwargs else {}))
        if name in ("_conj", "_neg_view"):  # A wrapper does not carry these lazy flags.
            found = found.resolve_conj().resolve_neg()

    def wrapped(each):
        if leaves or not isinstance(each, torch.Tensor):
            return each
        return remote[id(each)] if operation._schema.is_mutable and id(each) in remote else Remote(each)

    return tree_map(wrapped, found)


aten, library = torch.ops.aten, torch.library.Library("aten", "IMPL")
for factory in (
    *(aten.empty.memory_format, aten.empty_strided.default, aten.eye.default, aten.eye.m),
    *(aten.arange.default, aten.arange.start, aten.arange.start_step),
):
    library.impl(factory, functools.partial(compute, factory), "PrivateUse1")
library.impl("_copy_from", lambda source, to, *_: compute(aten.copy_.default, to, source), "PrivateUse1")
