"""An agent for each surface: the PettingZoo environment, and scoring a dict of policies."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

import star_env
from star_env.evaluation import evaluate, score_slots

pettingzoo_test = pytest.importorskip("pettingzoo.test")
TWO = {"n_elements": 3, "episode_slots": 3, "ris_positions_m": [(0, 30), (6, 33)]}
CASES = [
    {},
    {"ris_positions_m": None},
    {"control": "joint", "access": "rsma", "n_eve": 1, "action": "polar"},
    {"observation": "dict", "it_window": "episode", "observe_coefficients": True},
    {"observation": "cascaded", "csi_history": 2, "csi_nmse": 0.1, "amplifier_gain_db": 10},
    {"observation": "pilots", "pilot_patterns": 2, "pu_activity": "markov"},
]


@pytest.mark.parametrize("keywords", CASES, ids=str)
def test_it_passes_pettingzoos_tests(keywords):
    pettingzoo_test.parallel_api_test(star_env.parallel_env("StarCR-v0", **TWO | keywords), 5)
    pettingzoo_test.parallel_seed_test(lambda: star_env.parallel_env("StarCR-v0", **TWO | keywords), 5)


@pytest.mark.parametrize("keywords", CASES, ids=str)
def test_it_pays_exactly_what_the_single_environment_does(keywords):
    env, single = (
        star_env.parallel_env("StarCR-v0", **TWO | keywords),
        gym.make("StarCR-v0", **TWO | keywords),
    )
    seen, whole = env.reset(seed=3)[0], single.reset(seed=3)[0]
    single.action_space.seed(0)
    while env.agents:
        assert all(seen[name] in env.observation_space(name) for name in env.agents)
        assert env.state() in env.state_space
        by_name = whole if isinstance(whole, dict) else single.observation_space.layout.split(whole)
        state = env.state_space.layout.split(env.state())
        assert all(np.array_equal(state[name], part) for name, part in by_name.items())
        action, env = single.action_space.sample(), pickle.loads(pickle.dumps(env))
        seen, *shared = env.step(env.split(action))
        whole, *own = single.step(action)
        own[3] |= {"TimeLimit.truncated": True} if own[2] else {}
        for by_agent, value in zip(shared, own, strict=True):
            assert all(data_equivalence(by_agent[name], value, exact=True) for name in env.possible_agents)
    assert single.unwrapped.elapsed_slots == 3


def test_a_surface_sees_and_sets_only_its_own():
    env = star_env.parallel_env("StarCR-v0", **TWO)
    seen, slot = env.reset(seed=0)[0], env.single.problem
    alone = gym.make("StarCR-v0", n_elements=3)
    for index, own in enumerate((slice(3), slice(3, 6))):
        links = {
            "sbs_ris": slot.sbs_ris[own],
            "ris_su": slot.ris_su[..., own],
            "ris_pu": slot.ris_pu[..., own],
        }
        problem = slot.replace(**links, su_side=slot.su_side[:, index], pu_side=slot.pu_side[:, index])
        assert np.array_equal(seen[f"surface_{index}"], alone.reset(options={"problem": problem})[0])
        assert env.observation_space(f"surface_{index}") == alone.observation_space
    transmit, reflect = (np.repeat(each, 3, axis=0).ravel() for each in ([[1, 0], [0, 0]], [[0, 0], [0, 1]]))
    info = env.step({"surface_0": transmit, "surface_1": reflect})[4]["surface_0"]
    assert info["coefficients"].tolist() == [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1j, 1j, 1j]]


def test_bad_input_is_named_and_changes_nothing():
    env = star_env.parallel_env("StarCR-v0", **TWO)
    with pytest.raises(ResetNeeded):
        env.step({})
    env.reset(seed=0)
    state, good = env.state(), np.ones(12)
    for actions, message in (
        ({"surface_0": good}, "no action for surface_1"),
        ({"surface_0": good, "surface1": good}, "surface_1"),
        ({"surface_0": good, "surface_1": good[1:]}, "action of surface_1 must have shape"),
        (np.ones(24), "Give a dict"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            env.step(actions)
    with pytest.raises((TypeError, ValueError), match="slot"):
        env.reset(options={"slots": 1})
    assert np.array_equal(env.state(), state)


class Counter:
    """It acts by the number of slots that it has seen."""

    def predict(self, observation, state=None):
        count = 1 + (state or 0)
        return np.cos(count * np.arange(12.0)), count


def untrained(observation_space, action_space):
    policies = pytest.importorskip("stable_baselines3.common.policies")
    return policies.ActorCriticPolicy(observation_space, action_space, lambda _: 0.0)


def test_a_dict_of_policies_is_scored_as_it_plays():
    torch = pytest.importorskip("torch")
    keywords = TWO | {"control": "joint", "ris_positions_m": [(0, 30), (6, 33), (-6, 27)]}
    env, counter = star_env.parallel_env("StarCR-v0", **keywords), Counter()
    torch.manual_seed(0)
    spaces = env.observation_space("surface_2"), env.action_space("surface_2")
    policy, network = untrained(*spaces), torch.nn.Linear(len(env.state_space.low), 16)
    team = {"surface_0": counter, "surface_1": counter, "surface_2": policy, "sbs": network}

    class ByHand:
        def watching(self, single):
            def decide(observation, seed):
                own = star_env.envs.roles.Roles(single.blueprint).observations(single, observation)
                counted = np.cos((1 + single.elapsed_slots) * np.arange(12.0))
                actions = [counted, counted, policy.predict(own["surface_2"], deterministic=True)[0]]
                beams = network(torch.tensor(observation[None]))[0].detach().numpy()
                return np.r_[np.hstack([each.reshape(2, -1) for each in actions]).ravel(), beams]

            return decide

    methods = {"team": team, "by hand": ByHand()}
    rows = score_slots(
        methods, slots=6, workers=1, add_joint=False, speed_mps=1, reconfiguration_cost=0.1, **keywords
    )
    rewards = rows.groupby("method")["reward"].apply(list)
    assert rewards["team"] == rewards["by hand"]
    assert (rows["sum_rate"] > 0).all()


def test_a_dict_of_policies_that_does_not_fit_is_refused():
    other = gym.make("StarCR-v0", n_elements=4)
    policy = untrained(other.observation_space, other.action_space)
    for team, message in (
        ({"surface_0": np.ones_like}, "no policy for surface_1"),
        ({"surface_0": "joint", "surface_1": np.ones_like}, "policy of surface_0 must be"),
        ({"surface_0": policy, "surface_1": policy}, "n_elements=4, not 3"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            evaluate({"team": team}, slots=1, workers=1, add_joint=False, **TWO)
