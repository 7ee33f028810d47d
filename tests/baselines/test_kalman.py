"""The Kalman filter on the paths."""

import numpy as np
import pytest

from star_baselines.kalman import Belief, PathModel
from star_env import StarCREnv
from star_env.evaluation import Method, score_slots, summarise
from support import complex_normal, reference


def random_model(rng, rho=0.9):
    roots = complex_normal(rng, 2, 3, 3)
    return PathModel(complex_normal(rng, 1, 3), *(each.conj().T @ each for each in roots), rho), roots


def test_the_filter_gives_the_posterior_mean_of_all_measurements_at_once():
    rng, slots = np.random.default_rng(0), np.arange(4)
    model, matrices, measured = random_model(rng)[0], complex_normal(rng, 4, 2, 3), complex_normal(rng, 4, 2)
    belief = Belief(model, 0.5)
    for matrix, values in zip(matrices, measured, strict=True):
        belief.update(matrix, values[None])
        belief.predict()
    lags = np.abs(np.arange(5) - slots[:, None])
    prior = np.kron(np.ones((4, 5)), model.steady) + np.kron(model.rho**lags, model.fading)
    heard = np.einsum("tpn,ts->tnsp", matrices, np.eye(4)).reshape(12, 8)
    spread = heard.conj().T @ prior[:, :12] @ heard + 0.25 * np.eye(8)
    surprise = measured.ravel() - np.tile(model.mean, 4) @ heard
    wanted = model.mean + surprise @ np.linalg.solve(spread, heard.conj().T @ prior[:, 12:])
    np.testing.assert_allclose(belief.paths(0.0, rng), wanted, atol=1e-10)


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_the_fit_finds_the_model_that_made_the_samples(rho):
    rng = np.random.default_rng(0)
    model, (steady, fading) = random_model(rng, rho)
    white = rng.standard_normal((10, 8000, 1, 3, 2)) @ [1, 1j] / np.sqrt(2)
    for slot in range(1, 9):
        white[slot] = rho * white[slot - 1] + np.sqrt(1 - rho**2) * white[slot]
    fitted = PathModel.fit(lambda slot: model.mean + white[9] @ steady + white[slot] @ fading, 8)
    assert fitted.rho == pytest.approx(rho, abs=0.03)
    for found, wanted in zip(fitted[:3], model[:3], strict=True):
        assert np.linalg.norm(found - wanted) < 0.1 * np.linalg.norm(wanted)


def test_it_gets_most_of_the_truths_rate_on_the_blind_task_where_the_estimate_is_of_no_use():
    table = summarise(score_slots("kalman", "blind-v0", slots=256, workers=1)).set_index("method")
    assert table["failures"].sum() == 0
    assert table["share"]["joint"] < 0.5 < 0.6 < table["share"]["kalman"] < 1.0


@pytest.mark.slow
def test_with_patterns_and_several_antennas_it_learns_what_one_slot_cannot_tell():
    keywords = {"n_elements": 6, "n_pu": 1, "pilot_patterns": 1, "speed_mps": 0.1, "episode_slots": 16}
    rows = score_slots(
        Method("kalman", options={"su_draw": 0.3, "pu_draw": 0.3}),
        "pilots-v0",
        slots=32,
        workers=1,
        **keywords,
    )
    late = rows[rows["step"] >= 8].groupby("method")["reward"].mean()
    assert late["joint@truth"] - late["kalman"] < 0.5 * (late["joint@truth"] - late["joint"])


@pytest.mark.parametrize(
    ("keywords", "options", "words"),
    [
        ({"observation": "flat"}, {}, "needs observation='pilots'"),
        ({"channels": reference("default")[0]}, {}, "channels"),
        ({"n_elements": 2000}, {}, "at most 1024"),
        ({}, {"su_draw": -1}, "su_draw"),
        ({}, {"drow": 1}, "drow"),
    ],
)
def test_it_is_refused_where_it_does_not_fit(keywords, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Method("kalman", options=options).load(StarCREnv(**{"observation": "pilots"} | keywords))
