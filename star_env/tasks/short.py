"""The ids of the short forms, in which an optimiser sets the surface and the agent only schedules."""

import gymnasium as gym

SHORT_FORMS = {f"StarCR-{name}Short-v0": f"StarCR-{name}-v0" for name in ("Budget", "Queue", "Sensing")}
"""The id of the whole task for each."""

for _id, _task in SHORT_FORMS.items():
    gym.register(_id, entry_point="star_baselines.episodic.short:ShortEnv", kwargs={"task": _task})
