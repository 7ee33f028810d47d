"""Algorithms as a user would write them for star-train suite."""

import numpy as np


def best_constant(env, seed, steps):
    """Play random actions, and keep the one that earned most."""
    best, most = None, -np.inf
    env.reset()
    for _ in range(min(steps, 8)):
        action = env.action_space.sample()
        _, reward, terminated, truncated, _ = env.step(action)
        best, most = (action, reward) if reward > most else (best, most)
        if terminated or truncated:
            env.reset()
    return lambda seen: best


def endless(env, seed):
    while True:
        env.reset()
        env.step(env.action_space.sample())
