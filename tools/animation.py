"""Draw the README's animation of an agent that sets one element a step, as docs/figures/shaping.gif.

python tools/animation.py [MODEL.zip]

Without a model it trains the README's. The agent plays the first test slot.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image
from stable_baselines3 import PPO

from star_baselines import solve
from star_env.common.atomic import atomic_path
from star_env.elementwise import ENV_ID
from star_env.evaluation.slot_sets import TEST_SEED

TARGET = Path(__file__).parents[1] / "docs" / "figures" / "shaping.gif"
RIVALS = {"joint": "our optimiser joint", "sca": "the paper's BCD with SCA"}
PHASES = ScalarMappable(Normalize(-np.pi, np.pi), "twilight_shifted")
PHASE_TICKS = [r"$-\pi$", "0", r"$\pi$"]
FRAME_MS, LAST_FRAME_MS = 80, 2500


def played(model: PPO) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """The [steps, 2, N] coefficients and the sum rate after each step, and the optimisers' sum rates."""
    env: Any = gym.make(ENV_ID)
    observation, _ = env.reset(seed=TEST_SEED)
    rivals = {label: solve(env.unwrapped.problem, name).sum_rate for name, label in RIVALS.items()}
    infos, has_ended = [], False
    while not has_ended:
        observation, _, has_ended, _, info = env.step(model.predict(observation, deterministic=True)[0])
        infos.append(info)
    return np.array([x["coefficients"] for x in infos]), np.array([x["objective"] for x in infos]), rivals


def frames(coefficients: np.ndarray, rates: np.ndarray, rivals: dict[str, float]) -> Iterator[Image.Image]:
    figure = Figure(figsize=(8.8, 3.0), dpi=100, layout="constrained")
    canvas, (surface, progress) = FigureCanvasAgg(figure), figure.subplots(1, 2)
    elements, steps = np.arange(coefficients.shape[2]) + 1, np.arange(len(rates)) + 1
    sides = [surface.bar(elements, 0.0, edgecolor="0.4", linewidth=0.4) for _ in range(2)]
    pointer = surface.axvline(1, color="#ffd54f", linewidth=9, zorder=0)
    surface.set(xlabel="element", ylabel="energy reflected | transmitted", ylim=(-1.05, 1.05))
    surface.set_yticks([-1, 0, 1], ["1", "0", "1"])
    figure.colorbar(PHASES, ax=surface, label="phase").set_ticks([-np.pi, 0, np.pi], labels=PHASE_TICKS)
    for label, rate in rivals.items():
        progress.axhline(rate, color="0.4", linestyle="--", linewidth=1)
        progress.annotate(label, (len(rates), rate), (-3, 3), textcoords="offset points", ha="right")
    (line,) = progress.plot([], [], color="#0072b2", linewidth=2, label="PPO")
    progress.set(xlabel="step", ylabel="sum rate (bit/s/Hz)", xlim=(0, len(rates)))
    progress.set_ylim(0, 1.15 * max(*rivals.values(), rates.max()))
    progress.legend(loc="upper left", frameon=False, borderaxespad=0.0)
    for step, setting in enumerate(coefficients):
        for bars, row, sign in zip(sides, setting, (1.0, -1.0), strict=True):
            for bar, value in zip(bars, row, strict=True):
                bar.set(height=sign * abs(value) ** 2, facecolor=PHASES.to_rgba(np.angle(value)))
        pointer.set_xdata([elements[step % len(elements)]] * 2)
        line.set_data(steps[: step + 1], rates[: step + 1])
        canvas.draw()
        figure.set_layout_engine("none")  # So that the axes keep still.
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def main() -> None:
    model = (
        PPO.load(sys.argv[1]) if sys.argv[1:] else PPO("MlpPolicy", gym.make(ENV_ID), seed=0).learn(50_000)
    )
    drawn = list(frames(*played(model)))
    palette = drawn[-1].quantize()
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in drawn)
    with atomic_path(TARGET) as scratch:
        durations = [FRAME_MS] * len(rest) + [LAST_FRAME_MS]
        first.save(scratch, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    main()
