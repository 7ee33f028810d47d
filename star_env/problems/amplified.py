"""An objective on an active surface, as one of the equivalent passive slot of `model/amplifier.py`.

That slot's metrics have the surface's output after the PUs'. They count only what the beams
cause, and not the surface's noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from star_env.model.amplifier import SurfaceNoise
from star_env.model.effective import EffectiveSlots
from star_env.model.slots import Slots
from star_env.objectives.energy_efficiency import pays_for_power
from star_env.objectives.objective import Objective
from star_env.objectives.own import OwnObjective

from .measuring import BY_PERIOD, Scored


def reads_loads(objective: Objective) -> bool:
    """Whether its values may depend on what the PUs get, or on the surface's output."""
    if isinstance(objective, OwnObjective):
        return "interference_w" in objective.wanted
    return pays_for_power(objective) or not objective.is_built_in


def on_equivalent(objective: Objective, noise_w: np.ndarray, weights: np.ndarray) -> Objective:
    """For one slot, where the surface's noise adds `noise_w` to the K + 1 loads."""
    if not reads_loads(objective):
        return objective
    if pays_for_power(objective):
        return objective.with_surface_power(float(noise_w[-1]))

    def value(su_rates: np.ndarray, interference_w: np.ndarray, power_w: float) -> Any:
        metrics = np.concatenate([su_rates, (interference_w + noise_w)[:-1], [power_w]])
        return objective.tried_value(metrics, weights)

    value.__name__ = objective.name
    return OwnObjective(value)


def score(
    score_passive: Callable[[Objective, EffectiveSlots, Slots, np.ndarray | None], Scored],
    objective: Objective,
    effective: EffectiveSlots,
    noise: SurfaceNoise,
    slots: Slots,
    beams: np.ndarray | None,
) -> Scored:
    """The values and `info` of active slots, from what `score_passive` makes of the equivalent ones."""
    budgets = slots._replace(floors_w=np.concatenate([slots.noise_w, effective.limits_w[:, 1:]], axis=1))
    if not reads_loads(objective):
        values, info = score_passive(objective, effective, budgets, beams)
        _add_noise(info, effective, noise)
        return values, info
    noise_w, each_info = effective.over_slot(noise.noise_w), []
    for row in np.arange(len(noise_w))[:, None]:
        own = on_equivalent(objective, noise_w[row[0]], effective.weights[row[0]])
        each_info.append(
            score_passive(own, effective.take(row), budgets.take(row), None if beams is None else beams[row])[
                1
            ]
        )
    info = {name: np.concatenate([each[name] for each in each_info]) for name in each_info[0]}
    metrics = np.hstack([info["su_rates"], effective.over_slot(_add_noise(info, effective, noise))])
    if pays_for_power(objective):
        objective = objective.with_surface_power()
    else:
        metrics = np.delete(metrics, -2, axis=1)
    values = objective.values(metrics, effective.weights)
    return values, info | objective.info(metrics, effective.sizes.n_su) | {"objective": values.copy()}


def _add_noise(info: dict[str, np.ndarray], effective: EffectiveSlots, noise: SurfaceNoise) -> np.ndarray:
    """Turn the equivalent slot's loads in `info` into the true ones. Return each period's, and its power."""
    if BY_PERIOD in info:
        spent = info.pop(BY_PERIOD)
        spent[..., :-1] *= noise.room_w / effective.limits_w[:, None, 1:]
        spent[..., :-1] += noise.noise_w * (effective.shares[..., None] > 0.0)
        peaks, info["mean_interference_w"] = spent.max(axis=1), effective.over_slot(spent)[:, :-2]
    else:
        peaks = np.concatenate(
            [info["interference_w"] + noise.noise_w[:, 0], info["power_w"][:, None]], axis=1
        )
        spent = peaks[:, None]
    info["interference_w"], info["surface_power_w"] = peaks[:, :-2].copy(), peaks[:, -2].copy()
    return spent
