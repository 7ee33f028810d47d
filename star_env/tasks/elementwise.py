"""The id of the paper's system, set one element a step."""

import gymnasium as gym

from star_env.elementwise import ENV_ID

gym.register(
    ENV_ID,
    entry_point="star_env.elementwise.wrapper:make",
    vector_entry_point="star_env.elementwise.form:make_vector",
)
