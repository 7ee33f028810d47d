"""The structured actor as kernels: its decisions, and the gradient of its rounds.

`networks` defines the actor in torch, tests hold these kernels to that, and `docs/algorithms.md` derives it.
It is written twice because a round is hundreds of operations on tiny tensors, whose overhead in torch
outweighs their arithmetic. In processor time, on the default scenario:

- `star-train --algo gradient` takes 3 times as long with torch's gradient as with the adjoints here, and the
  training of `make demo` twice as long. The adjoints take about 40 s to compile, once and on another core.
- A decision takes about 45 times as long in torch, and 6 times if only the networks between the rounds are.

A function's adjoint is named `..._back`, and `grad_x` is the loss's derivative in x. For a complex x, that is
the derivative in its real part plus j times that in its imaginary part.
"""
