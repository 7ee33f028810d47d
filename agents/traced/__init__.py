"""What lets a trace or an export follow the structured actor: no kernels, and no complex numbers."""

import torch


def is_traced() -> bool:
    """Whether torch is recording operations. It would record the result of a kernel as a constant."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or torch._C._len_torch_dispatch_stack() > 0
