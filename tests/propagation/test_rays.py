import numpy as np

from star_env.propagation.rays import in_canonical_order
from support import complex_normal


def test_paths_come_out_alike_in_any_order_and_with_any_padding():
    rng = np.random.default_rng(0)
    gains, geometry = complex_normal(rng, 9, 2, 3), rng.random((9, 5))
    geometry[1, 0] = geometry[0, 0]  # Mirror images are equally long.
    geometry[3] = geometry[2]
    plain = in_canonical_order(gains, geometry)
    np.testing.assert_allclose(plain.gains.sum(axis=0), gains.sum(axis=0))
    np.testing.assert_allclose(plain.arrivals[0, 2], np.cos(geometry[geometry[:, 0].argmin(), 3]))
    for padding in range(20):
        order = rng.permutation(9 + padding)
        padded = (
            np.vstack([gains, np.zeros((padding, 2, 3))]),
            np.vstack([geometry, -np.eye(5)[[0] * padding]]),
        )
        for part, wanted in zip(in_canonical_order(*(each[order] for each in padded)), plain, strict=True):
            np.testing.assert_array_equal(part, wanted)
