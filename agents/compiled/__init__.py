"""The structured actor as kernels: its decisions, and the gradient of its rounds.

`networks` defines the actor in torch, tests hold these kernels to that, and `docs/algorithms.md` derives it.
It is written twice because a round is hundreds of operations on tiny tensors, whose overhead in torch
outweighs their arithmetic. In processor time, on the default scenario:

- `star-train --algo gradient` takes 3 times as long with torch's gradient as with the adjoints here, and the
  training of `make demo` twice as long. The adjoints take about 40 s to compile, once and on another core.
- A decision takes about 45 times as long in torch, and 6 times if only the networks between the rounds are.

A function's adjoint is named `..._back`, and `grad_x` is the loss's derivative in x. For a complex x, that is
the derivative in its real part plus j times that in its imaginary part.

Before each round, the users' network reads each user's gains, received power and last multipliers. The
penalty on an unwanted signal is divided by 1 plus the mean load at the PUs and eavesdroppers, and that on an
SU's own by its gain, which frees both of the scenario's scale.

The symbols of docs/algorithms.md in this folder:

- x: `variables` of `FlatIterate`. The network's inputs: `write_static` and `evaluate`.
- The fractions, the penalties and the step sizes: `hyperparameters` of `Step`, as `outputs.py` lays them out.
- The signals: `signals`. 1 / rho: `damping`. J along the feasible set: `jacobian`. The step: `move`.
- A layer: `take_step`. Pi: `project`. The first x: `opening.py`.
"""
