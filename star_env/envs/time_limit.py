"""Finding a `TimeLimit` round an environment, of which Gymnasium tells the environment nothing."""

import inspect

import gymnasium as gym


def time_limit_of(env: gym.Env) -> int | None:
    """The fewest steps that any `TimeLimit` allows, among those through which `env.reset` is being called.

    No environment knows its wrappers, but during a reset each of them is among its callers.
    """
    limits, frame = [], inspect.currentframe()
    while frame is not None:
        if frame.f_code is gym.wrappers.TimeLimit.reset.__code__:
            wrapper = frame.f_locals["self"]
            limits += [wrapper._max_episode_steps] if wrapper.unwrapped is env else []
        frame = frame.f_back
    return min(limits, default=None)
