"""What lets a trace or an export follow the structured actor: no kernels, and no complex numbers."""

import torch

_MODES = torch._C._TorchDispatchModeKey


def is_exported() -> bool:
    """`torch.compiler.is_exporting`, which torch lacks before 2.7 and at first also affirms in a compile."""
    return getattr(torch.compiler, "_is_exporting_flag", False)


def is_traced() -> bool:
    """Whether torch is recording operations. It would record the result of a kernel as a constant."""
    return (
        torch.compiler.is_dynamo_compiling()
        or torch.jit.is_tracing()
        or any(torch._C._get_dispatch_mode(each) is not None for each in (_MODES.FAKE, _MODES.PROXY))
    )


def is_watched() -> bool:
    """Whether torch is recording operations, or counting them. Either would miss a kernel's."""
    return is_traced() or torch._C._len_torch_dispatch_stack() > 0
