"""An `Access` is checked when it is made, and the kernels read it as the plain model does."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star_env import Access, signal_model
from star_env.model import rates
from star_env.model.access import get_access
from star_env.model.decodings import Table
from support import SEEDS, SIZES, complex_normal, random_problem


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1],), "a list of streams for each SU"),
        (("noma",), "a list of streams for each SU"),
        (([],), "from 1 to"),
        (([[0, 0]],), "twice"),
        (([[-1]],), "at least 0"),
        (([[0.5]],), "integer"),
        (([[2, 0], [2, 1]],), "Give `owners`"),
        (([[1], [1]],), "SU 0 owns stream 0, so it must decode it"),
        (([[0], [0]], [[0]]), "SU 1 owns no stream"),
        (([[0]], [[0, 1]]), "the last SU is 0"),
    ],
)
def test_a_malformed_access_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Access(*arguments)


def test_the_built_in_schemes_are_the_tables_that_a_user_would_write():
    def only(*arguments):
        (access,) = get_access(*arguments).choices([1, 0], [True, True])
        return access

    assert only("rsma") == Access(np.array([[2, 0], [2, 1]]), owners=[[0], [1], [1, 0]])
    assert only("noma", 0, "gain") == only("noma", 0, (1, 0)) == Access([[1, 0], [1]])
    assert only("sdma") == pickle.loads(pickle.dumps(Access([[0], [1]])))
    assert len(get_access("noma").choices(range(4), [True] * 4)) == 24
    assert len(get_access("noma").choices(range(5), [True] * 5)) == 1
    with pytest.raises(ValueError, match="each SU from 0 to 2 once"):
        get_access("noma", 0, (1, 0)).n_streams(3)


@given(SEEDS, SIZES, st.integers(0, 2), st.sampled_from([0.0, 0.05]), st.sampled_from([-10, 40]))
def test_the_kernels_give_the_plain_models_rates_for_any_table(seed, sizes, n_eve, residual, snr_db):
    rng = np.random.default_rng(seed)
    problem, (n, n_su, _, m, _, _) = random_problem(rng, sizes, snr_db), sizes
    antennas, extra = rng.integers(1, 4), rng.integers(3)
    problem = problem.replace(
        sbs_eve=complex_normal(rng, n_eve, antennas, m),
        ris_eve=complex_normal(rng, n_eve, antennas, n),
        eve_side=rng.integers(2, size=n_eve),
        eve_noise_w=10.0 * problem.noise_w[0],
    )
    owners = [*([su] for su in range(n_su)), *(np.flatnonzero(rng.random(n_su) < 0.5) for _ in range(extra))]
    decodes = [
        [s for s in rng.permutation(len(owners)) if su in owners[s] or rng.random() < 0.5]
        for su in range(n_su)
    ]
    access, served = Access(decodes, owners), tuple((rng.random(n_su) < 0.8).tolist())
    table = Table(problem.sizes, access, residual, served)
    coefficients, beams = complex_normal(rng, 1, 2, n), complex_normal(rng, 1, len(owners), m)
    channels = rates.scaled_channels(problem.sizes, problem.slots, coefficients)
    decoded = rates.decode(table, problem.slots, channels, beams, rates.AS_GIVEN)
    model = signal_model(problem, coefficients[0], decoded.beamformers[0], access, residual, table.served)
    by_user = np.vstack([model.decoding_rates, np.zeros((problem.sizes.n_pu, len(owners))), model.eve_rates])
    assert decoded.decoding_rates[0] == pytest.approx(by_user[table.users, table.decodings.streams], rel=1e-6)
    assert decoded.stream_rates[0] == pytest.approx(model.stream_rates, rel=1e-6, abs=1e-9)
    assert decoded.interference_w[0] == pytest.approx(model.interference_w)
    assert decoded.power_w[0] == pytest.approx(model.power_w)


def test_eavesdroppers_are_all_there_or_all_absent_and_sizes_without_them_stay_six():
    problem = random_problem(np.random.default_rng(0))
    eves = {"sbs_eve": np.ones((2, 1, 3)), "ris_eve": np.ones((2, 1, 6)), "eve_side": 0, "eve_noise_w": 1}
    tapped = problem.replace(**eves)
    assert len(problem.sizes) == 6
    assert tapped.sizes.core == problem.sizes != tapped.sizes
    assert (tapped.sizes.n_eve, tapped.sizes._replace(n_elements=9).eve_antennas) == (2, 1)
    assert pickle.loads(pickle.dumps(tapped)) == tapped != problem
    assert tapped.replace(**dict.fromkeys(eves)) == problem
    with pytest.raises(TypeError, match="needs eve_noise_w too"):
        problem.replace(**eves | {"eve_noise_w": None})
    with pytest.raises(ValueError, match="ris_eve must have shape"):
        problem.replace(**eves | {"ris_eve": np.ones((2, 1, 5))})
