"""Parts that a script defines, on their way back from a vector environment's worker."""

import subprocess
import sys

SCRIPT = """
import gymnasium as gym
import numpy as np
import star_env


class Damped:
    def project(self, coefficients):
        return 0.9 * coefficients / np.linalg.norm(coefficients, axis=-2, keepdims=True)


def doubled(su_rates):
    return 2 * float(su_rates.sum())


def model(rng):
    def link(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    while True:
        links = {"sbs_su": link(2, 2, 4), "sbs_ris": link(4, 4), "ris_su": link(2, 2, 4)}
        yield star_env.Problem(**links, su_side=[0, 1], noise_w=1.0, power_w=1.0)


def make():
    return gym.make("star_env:StarCR-v0", surface=Damped(), objective=doubled, channel_model=model)


if __name__ == "__main__":
    envs = gym.vector.AsyncVectorEnv([make], context="spawn")
    (blueprint,), (scenario,), (space,) = map(envs.get_attr, ("blueprint", "scenario", "action_space"))
    envs.close()
    assert type(space.layout.surface.own_part) is type(blueprint.own_parts["surface"]) is Damped
    assert blueprint.own_parts["objective"] is scenario.objective is doubled
    assert blueprint.own_parts["channel_model"] is scenario.channel_model is model
"""


def test_a_worker_sends_back_the_scripts_own_surface_objective_and_channel_model(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert not done.returncode, done.stderr
