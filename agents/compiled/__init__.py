"""The structured actor as kernels: its decisions, and the gradient of its rounds.

`networks` defines the actor in torch, tests hold these kernels to that, and `docs/algorithms.md` derives it.
A function's adjoint is named `..._back`, and `grad_x` is the loss's derivative in x. For a complex x, that is
the derivative in its real part plus j times that in its imaginary part.
"""
