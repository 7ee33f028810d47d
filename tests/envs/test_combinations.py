"""Pairs of features that are right together, or are refused or warned of by name."""

import warnings

import numpy as np
import pytest

from star_env import OBJECTIVES, SURFACES, StarCREnv, StarCRVectorEnv
from support import DATA, reference, started


class Ball:
    def __init__(self, radius):
        self.radius = radius

    def project(self, coefficients):
        return coefficients / np.maximum(
            np.linalg.norm(coefficients, axis=-2, keepdims=True) / self.radius, 1
        )


class Sphere(Ball):
    def project(self, coefficients):
        return self.radius * coefficients / np.linalg.norm(coefficients, axis=-2, keepdims=True)


@pytest.mark.parametrize("radius", [0.7, 1.0, 2.0])
def test_polar_actions_need_a_surface_with_no_amplitude_to_choose(radius):
    with pytest.raises(ValueError, match=r"polar.*Ball"):
        StarCREnv(surface=Ball(radius), action="polar")
    env = started(surface=Sphere(radius), action="polar")
    wanted = env.scenario.surface_model.sample(40, np.random.default_rng(1))
    np.testing.assert_allclose(env.step(env.action_for(wanted))[4]["coefficients"], wanted, atol=1e-5)


@pytest.mark.parametrize("kind", [StarCREnv, StarCRVectorEnv])
def test_a_given_slot_has_no_past_to_be_seen_late(kind):
    options = {"problem": reference("default")[0][0]}
    with pytest.raises(ValueError, match="csi_delay_slots"):
        kind(csi_delay_slots=1).reset(options=options)
    noisy = kind(csi_nmse=0.1, csi_history=2).reset(options=options)[0]
    assert (noisy[..., :1396] != kind().reset(options=options)[0]).any()


def said_by(function):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        function()
    return " ".join(str(each.message) for each in said)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"n_su": 3}, "SU 0, 1. Give su_side=1"),
        ({"su_side": 0}, "SU 0, 1. Give su_side=1"),
        ({"su_positions_m": [(0, 1), (0, 40)]}, "SU 1. In su_positions_m, the reflect side is y < 30"),
        ({"user_area_m": ((0, 1), (20, 40))}, "In user_area_m"),
        ({"channels": reference("default")[0], "su_side": 0}, "Give su_side=1"),
        ({"channel_model": "example_parts:rayleigh", "su_side": 0}, "Give su_side=1"),
        ({"channel_model": "example_parts:rayleigh", "csi_delay_slots": 1}, "fresher than csi_delay_slots"),
        ({"channels": reference("default")[0][:2], "csi_delay_slots": 2}, "really 0 slots old"),
        ({"channels": reference("default")[0][:3], "csi_delay_slots": 2}, ""),
        ({"su_side": 1}, ""),
        ({"su_side": (0, 1)}, ""),
        ({"user_area_m": ((0, 1), (20, 30))}, ""),
    ],
)
def test_a_surprise_is_warned_of(keywords, words):
    said = said_by(lambda: StarCREnv(surface="reflect_only", **keywords))
    assert words in said
    assert bool(said) == bool(words)


def test_configure_warns_only_of_what_is_new():
    with pytest.warns(UserWarning, match="slot_s"):
        env = StarCREnv(slot_s=0.1)
    assert said_by(lambda: env.configure(power_dbm=0)) == ""
    assert said_by(lambda: env.configure(it_peak_db=3)).count("has no effect") == 1


def test_a_subclass_of_a_built_in_part_is_the_users_own():
    class Doubled(OBJECTIVES["min_rate"]):
        def values(self, metrics, weights):
            return 2.0 * super().values(metrics, weights)

    class Mine(type(SURFACES["coupled"])):
        pass

    parts = {"surface": Mine(), "objective": Doubled()}
    env = StarCREnv(**parts)
    assert (env.surface, env.objective) == (parts["surface"], parts["objective"])
    assert {name: type(part) for name, part in env.blueprint.own_parts.items()} == {
        "surface": Mine,
        "objective": Doubled,
    }
    plain = StarCREnv(surface=SURFACES["coupled"], objective=OBJECTIVES["qos"](rate_floor=2.0))
    assert (plain.surface, plain.objective, plain.rate_floor) == ("coupled", "qos", 2.0)
    assert not plain.blueprint.own_parts


def test_with_no_pus_no_other_variable_is_suspected_of_being_their_link():
    rng, shapes = np.random.default_rng(0), {"sbs_ris": (8, 3), "ris_su": (2, 1, 8), "solutions": (150, 8)}
    file = {name: rng.normal(size=(*shape, 2)) @ [1, 1j] for name, shape in shapes.items()}
    budgets = {"su_side": 1, "noise_dbm": 0, "power_dbm": 0}
    assert said_by(lambda: StarCREnv(channels=file, n_pu=0, **budgets)) == ""
    with pytest.raises(ValueError, match="n_pu is 0"):
        StarCREnv(channels=DATA / "default.npz", n_pu=0)
