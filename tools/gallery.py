"""Write the table of ids in docs/tasks.md, and draw its pictures: python tools/gallery.py [PICTURE ...]

The table follows the comment <!-- ids -->, and has the ids in the order of the page's headings. Each picture
shows one slot or episode of a test set. benchmarks/network_examples.py draws those of the networks.
"""

import argparse
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from star_baselines.episodic.baseline import Baseline
from star_baselines.episodic.budget_rule import PRICE_RULE
from star_baselines.episodic.queue_rules import DEADLINE_INDEX
from star_baselines.episodic.sensing_rules import BELIEF
from star_baselines.episodic.wrapper import joint_action
from star_env.envs.panels import COMMON_COLOUR, OFF_COLOUR, PU_COLOUR, SU_COLOUR, SURFACE_COLOUR
from star_env.evaluation import score_slots
from star_env.evaluation.slot_sets import TEST_SEED
from star_env.tasks import TASKS
from star_env.tasks.networks import ELEMENTWISE_ID, NETWORK_TEST_SETS
from star_env.tasks.short import SHORT_FORMS

DOCS = Path(__file__).parents[1] / "docs"
PAGE = DOCS / "tasks.md"
NEED_A_NETWORK = ("StarNet-v0", ELEMENTWISE_ID)
_TABLE = re.compile(r"(<!-- ids -->\n)(?:\n?(?:\|.*\n)+)?")
_TEST_SETS = {task.env_id: task.test_set for task in TASKS}
_TEST_SETS |= {env_id: name for name, (env_id, _) in NETWORK_TEST_SETS.items()}


def registered_ids() -> list[str]:
    """Those that the package registers."""
    return [each for each, spec in gym.registry.items() if re.match("Star(CR|Net)-", each) and _is_ours(spec)]


def _is_ours(spec: Any) -> bool:
    return str(spec.entry_point).startswith(("star_env.", "star_baselines."))


def _row(env_id: str) -> str:
    env: Any = gym.make(env_id)
    env.reset(seed=0)
    steps, action = 1, np.zeros(env.action_space.shape, np.float32)
    while not any(env.step(action)[2:4]):
        steps += 1
    test_set = _TEST_SETS.get(SHORT_FORMS.get(env_id, env_id))
    cells = (
        f"[`{env_id}`](#{env_id.lower()})",
        *(f"{count:,}" for count in (env.observation_space.shape[0], len(action), steps)),
        f"`{test_set}`" if test_set else "none",
    )
    return f"| {' | '.join(cells)} |\n"


def with_table(page: str) -> str:
    """The page's text, with its table as it should be."""
    headings = re.findall(r"^#+ (.*)", page, re.MULTILINE)
    ids = [each for each in registered_ids() if each not in NEED_A_NETWORK]
    rows = map(_row, sorted(ids, key=(headings + ids).index))
    table = f"| id | observation | action | episode | test set |\n|---|---:|---:|---:|---|\n{''.join(rows)}"
    return _TABLE.sub(lambda match: f"{match[1]}\n{table}", page)


def _first_slot(env_id: str) -> tuple[Any, dict[str, Any]]:
    """The environment and its info, once `joint` has played the first test slot."""
    env: Any = gym.make(env_id, render_mode="rgb_array").unwrapped
    env.reset(seed=TEST_SEED)
    return env, env.step(joint_action(env))[4]


def _rendered(env_id: str) -> np.ndarray:
    return np.asarray(_first_slot(env_id)[0].render())


def _episode(env_id: str, method: Any, index: int = 0) -> dict[str, np.ndarray]:
    """A baseline's test episode: each part of its observations and infos, with the slots first."""
    env: Any = gym.make(env_id).unwrapped
    observation, _ = env.reset(seed=TEST_SEED + index)
    player: Any = method.watching(env) if isinstance(method, Baseline) else method.for_environment(env)
    rng, state, slots = np.random.default_rng(0), None, []
    for _ in range(env.scenario.episode_slots):
        if isinstance(method, Baseline):
            action = player(observation, env.observed_problem, rng)
        else:
            action, state = player.predict(observation, state)
        seen = env.observation_space.layout.split(observation)
        observation, *_, info = env.step(action)
        slots.append({**seen, **info})
    return {name: np.array([slot[name] for slot in slots]) for name in slots[0]}


def _plotted(title: str, draw: Callable[..., None], *arguments: Any) -> np.ndarray:
    figure = Figure(figsize=(10.0, 2.9), dpi=100, layout="constrained")
    axes = figure.add_subplot(title=title)
    draw(axes, *arguments)
    figure.legend(loc="outside right center", frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _draw_fair(axes: Axes) -> None:
    labels = {
        "StarCR-v0": "sum rate",
        "StarCR-Fair-v0": "max-min",
        "StarCR-NOMA-v0": "max-min, NOMA",
        "StarCR-RSMA-v0": "max-min, RSMA",
    }
    rates, places = np.array([_first_slot(each)[1]["su_rates"] for each in labels]), np.arange(len(labels))
    for su, colour in enumerate((SU_COLOUR, COMMON_COLOUR)):
        bars = axes.bar(places + 0.3 * su - 0.15, rates[:, su], 0.3, color=colour, label=f"SU{su}")
        axes.bar_label(bars, fmt="%.2f")
    axes.set_xticks(places, [f"{label}\n{env_id}" for env_id, label in labels.items()])
    axes.set(ylabel="Rate (bit/s/Hz)", ylim=(0.0, 1.15 * rates.max()))


def _draw_rates(axes: Axes, test_set: str, methods: tuple[str, ...]) -> None:
    rows = score_slots(list(methods), test_set, slots=64, add_joint=False, workers=1, progress=False)
    for method, colour in zip(methods, ("black", SURFACE_COLOUR, PU_COLOUR), strict=True):
        axes.plot(rows.loc[rows["method"] == method, "reward"].to_numpy(), color=colour, label=method)
    axes.set(xlabel="Slot", ylabel="Reward (bit/s/Hz)", ylim=(0.0, None))


def _draw_budget(axes: Axes) -> None:
    used = _episode("StarCR-Budget-v0", PRICE_RULE)["budget_used"][:, 0]
    axes.bar(np.arange(len(used)), len(used) * np.diff(used, prepend=0.0), color=PU_COLOUR, label="received")
    axes.axhline(1.0, color="black", label="limit on the mean")
    axes.set(xlabel="Slot", ylabel="Interference at PU0 / limit")


def _mark(axes: Axes, mask: np.ndarray, label: str, marker: str, colour: str, size: float) -> None:
    """A marker wherever a [slots, users] mask holds."""
    slots, users = np.nonzero(mask)
    axes.plot(slots, users, marker, color=colour, markersize=size, label=label)
    axes.set(xlabel="Slot", xlim=(-1, len(mask)), ylim=(mask.shape[1] - 0.5, -0.5))


def _draw_queue(axes: Axes) -> None:
    played = _episode("StarCR-Queue-v0", DEADLINE_INDEX, 1)  # No packet expires in the first.
    _mark(axes, played["queues"].sum(axis=2) > 0, "has a packet", "s", OFF_COLOUR, 9.5)
    _mark(axes, played["su_rates"] > 0.1, "is served", "o", SU_COLOUR, 4.0)
    _mark(axes, played["completed"] > 0, "packet completed", "*", SURFACE_COLOUR, 12.0)
    _mark(axes, played["expired"] > 0, "packet expired", "X", PU_COLOUR, 10.0)
    axes.set_yticks(range(4), [f"SU{su}" for su in range(4)])


def _draw_sensing(axes: Axes) -> None:
    played = _episode("StarCR-Sensing-v0", BELIEF)
    _mark(axes, played["pu_on"], "is on", "s", OFF_COLOUR, 9.5)
    _mark(axes, played["pu_sensed"] > 0.5, "is sensed on", ".", "black", 5.0)
    _mark(axes, played["pu_lifted"], "is left unprotected", "v", SU_COLOUR, 6.0)
    _mark(axes, played["pu_on"] & (played["it_load"] > 1.001), "collision", "X", PU_COLOUR, 8.0)
    for line, shift in zip(axes.lines[2:], (-0.25, 0.25), strict=True):
        line.set_ydata(np.asarray(line.get_ydata()) + shift)
    axes.set_yticks(range(3), [f"PU{pu}" for pu in range(3)])


_RENDERED = {
    "default": "StarCR-v0",
    "plain_ris": "StarCR-PlainRIS-v0",
    "easy": "StarCR-Easy-v0",
    "secrecy": "StarCR-Secrecy-v0",
    "active": "StarCR-Active-v0",
    "pilots": "StarCR-Pilots-v0",
}
_PLOTTED: dict[str, tuple[Any, ...]] = {
    "fair": ("The optimiser's rates on one channel realisation", _draw_fair),
    "tracking": (
        "The optimiser on true, predicted and outdated channels",
        _draw_rates,
        "tracking-v0",
        ("joint@truth", "joint-predicted", "joint"),
    ),
    "blind": (
        "A Kalman filter learns the channels as it plays",
        _draw_rates,
        "blind-v0",
        ("joint@truth", "kalman", "random"),
    ),
    "budget": ("How the baseline price-rule spends one PU's budget", _draw_budget),
    "queue": ("An episode of the baseline deadline-index", _draw_queue),
    "sensing": ("An episode of the baseline belief", _draw_sensing),
}
PICTURES: dict[str, Callable[[], np.ndarray]] = {
    **{name: functools.partial(_rendered, env_id) for name, env_id in _RENDERED.items()},
    **{name: functools.partial(_plotted, *recipe) for name, recipe in _PLOTTED.items()},
}
"""What draws each docs/figures/task_NAME.png."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pictures", nargs="*", default=list(PICTURES), help=f"of {', '.join(PICTURES)}")
    names = parser.parse_args().pictures
    if unknown := sorted(set(names) - set(PICTURES)):
        parser.error(f"There is no picture {unknown[0]}. Choose from {', '.join(PICTURES)}.")
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    for name in names:
        picture = Image.fromarray(PICTURES[name]()).quantize(64, Image.Quantize.MAXCOVERAGE)
        picture.save(DOCS / "figures" / f"task_{name}.png", optimize=True)


if __name__ == "__main__":
    main()
