"""Seeded play, recorded alike by a release and by later code."""

import gymnasium as gym
import numpy as np

import star_baselines

STEPS = 4


def _flat(observation, rows=None):
    """A long observation is thinned, to keep the fixtures small."""
    parts = observation.values() if isinstance(observation, dict) else [observation]
    flat = np.concatenate([part.reshape(*([rows] if rows else []), -1) for part in parts], axis=-1)
    return flat[..., :: 11 if flat.shape[-1] > 2000 else 1]


def has_memory(scenario):
    """Whether a better beamformer solve changes later slots. 2527c30 has neither keyword."""
    return getattr(scenario, "it_window", None) == "episode" or _has_queues(scenario)


def _has_queues(scenario):
    return getattr(scenario, "traffic", None) == "packets"


def _weights(scenario, problems, actions):
    """The (rows, L) weights in the beamformer solve, which under queues have the action's priorities."""
    weights = np.array([each.su_weight for each in problems])
    return weights * 10.0 ** actions[:, -scenario.n_su :] if _has_queues(scenario) else weights


def _solved(scenario, weights, rewards, infos):
    """What the beamformer solve reached. That is the reward, unless the reward counts packets."""
    return (weights * infos.get("su_rates", 0.0)).sum(axis=-1) if _has_queues(scenario) else rewards


def trajectory(env_id, keywords, width):
    """Four steps of the single environment, and of a vector one, across the end of a short episode.

    With a budget or queues, it also has each slot as the beamformer solve met it, and what that reached.
    """
    rng, env, steps = np.random.default_rng(0), gym.make(env_id, **keywords), []
    first, scenario = _flat(env.reset(seed=5)[0]), env.unwrapped.scenario
    for _ in range(STEPS):
        problem, action = env.unwrapped.problem, rng.uniform(-1, 1, env.action_space.shape)
        observation, reward, terminated, truncated, info = env.step(action)
        step = info | {"observation": _flat(observation), "reward": reward}
        step["ends"] = np.array([terminated, truncated])
        if has_memory(scenario):
            (weights,) = _weights(scenario, [problem], action[None])
            met = problem.replace(su_weight=weights, it_limit_w=info.get("it_limit_w", problem.it_limit_w))
            step |= {f"problem.{name}": value for name, value in met.as_dict().items()}
            step |= {"action": action, "solved": _solved(scenario, weights, reward, info)}
        steps.append(step)
        if terminated or truncated:
            env.reset()
    envs = gym.make_vec(env_id, width, **keywords)
    envs.reset(seed=9)
    for step in steps:
        actions = rng.uniform(-1, 1, envs.action_space.shape)
        weights = _weights(scenario, envs.problems, actions)
        observations, step["vector_reward"], *ends, infos = envs.step(actions)
        step |= {"vector_observation": _flat(observations, width)[:2, ::7], "vector_ends": np.array(ends)}
        if has_memory(scenario):
            step["vector_solved"] = _solved(scenario, weights, step["vector_reward"], infos)
    return {"first": first} | {name: np.array([step[name] for step in steps]) for name in steps[0]}


def openings(env_id, choose=None):
    """The first slot of several episodes. It acts at random, unless `choose` maps observations to actions.

    In a short form, later slots depend on which optimum `joint` found in earlier ones.
    """
    rng, env, slots = np.random.default_rng(0), gym.make(env_id), []
    for seed in range(8):
        observation = env.reset(seed=seed)[0]
        action = choose(observation) if choose else rng.uniform(-1, 1, env.action_space.shape)
        _, reward, _, _, info = env.step(action)
        slots.append(info | {"observation": observation, "action": action, "reward": reward})
    return {name: np.array([slot[name] for slot in slots]) for name in slots[0]}


def environment_of(model):
    """The environment that a `recipes.Model` acts in."""
    env = gym.make("StarCR-v0", **model.scenario)
    return star_baselines.JointSurface(env, discrete=model.algorithm == "DQN") if model.schedules else env
