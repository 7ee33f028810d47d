import pickle

import numpy as np
import pytest

from star_env import Problem
from support import random_problem

OF_PUS = ("sbs_pu", "ris_pu", "pu_side", "it_limit_w")
RNG = np.random.default_rng(0)


def test_without_pus_their_arguments_may_be_left_out():
    whole = random_problem(RNG, (6, 2, 0, 3, 2, 1))
    short = Problem(**{name: x for name, x in whole.as_dict().items() if name not in OF_PUS})
    assert short == whole == Problem(*whole.as_dict().values()) == pickle.loads(pickle.dumps(short))
    assert short.sizes == whole.sizes
    assert short.replace(power_w=2.0).power_w == 2.0
    assert random_problem(RNG).replace(**dict.fromkeys(OF_PUS)).sizes.n_pu == 0


@pytest.mark.parametrize("name", [*OF_PUS, "sbs_ris", "noise_w", "power_w"])
def test_a_forgotten_argument_is_named(name):
    with pytest.raises(TypeError, match=f"needs {name}"):
        Problem(**{key: x for key, x in random_problem(RNG).as_dict().items() if key != name})
