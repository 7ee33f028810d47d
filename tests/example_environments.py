"""A user's own environments, in a module that workers and command lines can import."""

import gymnasium as gym
import numpy as np

import star_env

SMALL = {"n_elements": 4, "n_pu": 0, "episode_slots": 4}


class Battery(star_env.WithState):
    """Each slot's power comes out of `joules`. The episode ends when they are spent."""

    n_actions = 1

    def __init__(self, env, capacity=1.0):
        super().__init__(env)
        self.capacity = capacity

    def begin(self, rng):
        self.joules = self.capacity

    def observe(self):
        return [self.joules]

    def before(self, action):
        self.unwrapped.adjust(power_dbm=10 + 10 * action[0])

    def after(self, reward, info):
        self.joules -= info["power_w"]
        self.terminated = self.joules <= 0.0
        info["joules"], info["power_dbm"] = self.joules, 10 * np.log10(1e3 * info["power_w"])
        return 2.0 * reward


def battery(capacity=1.0, **keywords):
    return Battery(gym.make("StarCR-v0", **SMALL | keywords), capacity)


class Tired(gym.Wrapper):
    """A plain wrapper with an action of its own, and a count that outlasts its episodes."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space, self.count = gym.spaces.Box(-1.0, 1.0, (env.action_space.shape[0] + 1,)), 0

    def step(self, action):
        observation, reward, *rest = self.env.step(action[:-1])
        self.count += 1
        return observation, reward - self.count + action[-1], *rest


def tired(**keywords):
    return Tired(gym.make("StarCR-v0", **SMALL | keywords))


gym.register("Battery-v0", "example_environments:battery", kwargs={"capacity": 0.5})
