"""What every other folder uses, and nothing of radio: checks, units, atomic writes, the compiler, plugins.

Kernels use the decorator in `jit`. They check nothing and allocate nothing, and take their working arrays as
`structs`. A user's own Python is reached through one of the `rules`, which calls back.

The decorator uses Numba's semi-private `_nrt` option, and `linking` overrides parts of its compiler, without
which compiling takes about twice as long. Both fall back on plain compiling. Structs, rules and lanes have no
such fallback, so pyproject.toml allows only the releases of Numba up to the one that we test.
"""
