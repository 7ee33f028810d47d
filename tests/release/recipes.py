"""What the fixtures of a release hold. The release runs these to make them, and later code to replay them."""

import gymnasium as gym
import numpy as np

SMALL = {"n_elements": 6, "episode_slots": 3}
SCENARIOS = {
    **{
        name: (name, {})
        for name in ("StarCR-v0", "StarCR-Coupled-v0", "StarCR-Static-v0", "StarCR-Mobile-v0")
    },
    **{
        f"{surface}-{bits}": ("StarCR-v0", SMALL | {"surface": surface, "phase_bits": bits})
        for surface in (
            "independent",
            "coupled",
            "equal_split",
            "equal_split_coupled",
            "conventional",
            "mode_switching",
            "none",
        )
        for bits in (None, 2)
    },
    **{
        name: ("StarCR-v0", SMALL | keywords)
        for name, keywords in {
            "dict": {"observation": "dict", "it_range_dbm": (-100, -80), "observe_coefficients": True},
            "no-pus": {"n_su": 3, "n_pu": 0, "sbs_antennas": 1, "su_antennas": 1, "episode_slots": 1},
            "planar": {"action": "polar", "surface_shape": (2, 3), "ris_height_m": 3.0},
            "stale": {"speed_mps": 20.0, "carrier_hz": 5e9, "csi_nmse": 0.1, "csi_delay_slots": 2},
            "delayed": {"csi_delay_slots": 1, "reconfiguration_cost": 1.0},
            "joint": {"control": "joint"},
            "cost": {"control": "joint", "constraint": "cost"},
            "many": {"n_su": 4, "n_pu": 2, "sbs_antennas": 6, "su_weight": (1, 2, 0.5, 1)},
            "high-snr": {"pbs_interference": "none", "su_side": (1, 1), "pu_side": (0, 1, 1, 1)},
            "cascade": {"pbs_interference": "cascade", "it_limit_dbm": (-90, -80, -70, -60)},
            "printed": {"pbs_interference": "printed", "direct_rician_factor": 2.0, "power_dbm": 30},
            "moved": {"noise_dbm": -85, "sbs_position_m": (5, 3), "user_radius_m": 4.0, "frozen_seed": 7},
            "file": {"channels": "saved.npz", "csi_delay_slots": 1, "it_range_dbm": (-100, -80)},
            "mat": {"channels": "saved.mat", "power_dbm": 10, "su_weight": (2, 1)},
        }.items()
    },
}
"""An id and its keywords. Channel files are named from their own folder."""
CHANNEL_FILES = {
    "saved.npz": {},
    "saved.mat": {},
    "workspace.mat": {"keys": {"sbs_ris": "G", "ris_su": "Hr"}, "power_dbm": 20},
    "one_slot.npz": {"su_side": [0, 1], "noise_dbm": -80, "power_w": 2.0},
    "one_user.npz": {"su_side": [1], "noise_w": 1e-9, "power_w": 1.0},
    "v73.mat": {"keys": {"sbs_su": None}},
}
"""Each file, and the arguments of `load_problems` that read it."""
RUNS = {
    "td3": {"algo": "td3", "buffer_size": 64, "num_envs": 8, "rounds": 1, "width": 4},
    "gradient": {"algo": "gradient", "rounds": 1, "width": 4},
    "ppo": {"algo": "ppo", "num_envs": 2, "batch_size": 16, "rounds": 1, "width": 4},
}
RUN_SCENARIO = {"n_elements": 4, "surface": "coupled"}


def _flat(observation, rows=None):
    parts = observation.values() if isinstance(observation, dict) else [observation]
    return np.concatenate([part.reshape(*([rows] if rows else []), -1) for part in parts], axis=-1)


def trajectory(env_id, keywords):
    """Four steps of the single environment, and of a vector one, across the end of a short episode."""
    rng, env, steps = np.random.default_rng(0), gym.make(env_id, **keywords), []
    first = _flat(env.reset(seed=5)[0])
    for _ in range(4):
        observation, reward, terminated, truncated, info = env.step(
            rng.uniform(-1, 1, env.action_space.shape)
        )
        steps.append(info | {"observation": _flat(observation), "reward": reward})
        steps[-1]["ends"] = np.array([terminated, truncated])
        if terminated or truncated:
            env.reset()
    envs = gym.make_vec(env_id, 2, **keywords)
    envs.reset(seed=9)
    for step in steps:
        observations, step["vector_reward"], *ends, _ = envs.step(rng.uniform(-1, 1, envs.action_space.shape))
        step |= {"vector_observation": _flat(observations, 2)[:, ::7], "vector_ends": np.array(ends)}
    return {"first": first} | {name: np.array([step[name] for step in steps]) for name in steps[0]}
