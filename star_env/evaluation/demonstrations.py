"""A method's episodes as a Minari dataset, for imitation learning and offline RL."""

import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from star_env.common.atomic import check_folder
from star_env.common.checks import check_count, require_extra
from star_env.common.global_state import seeded
from star_env.common.parts import reference_to
from star_env.common.progress import progress_bar
from star_env.common.torch_modes import full_precision
from star_env.common.versions import software_versions
from star_env.files.containers import files_of
from star_env.scenario import PARTS
from star_env.scenario.access import with_plain_access

from .players.methods import Method, action_from
from .running.jobs import decision_seed
from .running.once import warnings_once
from .slot_sets import TRAINING_SEEDS


@warnings_once()
def export_minari(
    dataset_id: str,
    method: Any = "joint",
    episodes: int = 100,
    seed: int = 0,
    *,
    progress: bool = False,
    **keywords: Any,
) -> Any:
    """Record a method's episodes as a Minari dataset, and return it.

    Args:
        dataset_id: such as "star/joint-v0". It is stored under MINARI_DATASETS_PATH.
        method: anything that `Method` takes.
        episodes: how many.
        seed: episode i is seeded `seed + i`.
        progress: show a progress bar.
        **keywords: the scenario, as for `gym.make`.
    """
    minari = require_extra("minari", "minari")
    episodes = check_count("episodes", episodes)
    seed = check_count("seed", seed, 0, TRAINING_SEEDS - episodes)
    if not (isinstance(dataset_id, str) and re.fullmatch(r"([-\w][-\w/]*[-\w]/)?[-\w]+-v\d+", dataset_id)):
        raise ValueError(
            "dataset_id must be NAME-vN or NAMESPACE/NAME-vN, in letters, digits, - and _, such as "
            f"star/joint-v0; got {dataset_id!r}."
        )
    if (channels := keywords.get("channels")) is not None:
        if not (files := [os.path.abspath(each) for each in files_of(channels)]):
            raise TypeError(
                "channels must be a path, so that the dataset can name it. Use save_problems first."
            )
        keywords["channels"] = files if len(files) > 1 else files[0]
    keywords = with_plain_access(keywords)
    for name in (name for name in PARTS if not isinstance(keywords.get(name), str | None)):
        if (reference := reference_to(keywords[name])) is None:
            raise TypeError(f'{name} must be a name or "module:name", so that the dataset can name it.')
        keywords[name] = reference
    check_folder("MINARI_DATASETS_PATH", minari.storage.get_dataset_path())
    if minari.storage.get_dataset_path(dataset_id).exists():
        raise FileExistsError(
            f"The dataset {dataset_id!r} exists. Choose another id, or delete it with minari."
        )
    chosen = method if isinstance(method, Method) else Method(method)
    env = gym.make("StarCR-v0", **(keywords | chosen.keywords))
    env.spec.to_json()  # type: ignore[union-attr]  # Minari will need it, so any fault shows now.
    seeds, name = range(seed, seed + episodes), f"Recording {dataset_id}"
    played = _play(env, chosen, progress_bar(seeds, name, unit="episode", disable=not progress))
    buffers = [minari.data_collector.EpisodeBuffer(**fields) for fields in played]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`\w+` is set to None")  # Authors and links are the user's to add.
        return minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=env,
            algorithm_name=chosen.name,
            description=f"Episodes of {chosen.name} in star-env, made with {software_versions()}.",
        )


def _play(env: Any, method: Method, seeds: Any) -> Iterator[dict[str, Any]]:
    """Episodes end where those of the dataset's own environment do, also under `max_episode_steps`."""
    inner = env.unwrapped
    env.reset(seed=0)
    decide = method.bind(inner)
    for seed in seeds:
        with full_precision(), seeded(decision_seed(seed, 0)):
            observations, steps, ended = [env.reset(seed=seed)[0]], list[tuple[Any, ...]](), False
            while not ended:
                answer = decide(observations[-1], decision_seed(seed, len(steps)))
                action = np.asarray(action_from(inner, answer, method.sees_truth), np.float32)
                observation, reward, terminated, truncated, _ = env.step(action)
                observations.append(observation)
                steps.append((action, reward, terminated, truncated))
                ended = terminated or truncated
        columns = zip(
            ("actions", "rewards", "terminations", "truncations"), zip(*steps, strict=True), strict=True
        )
        by_name = isinstance(observation, dict)
        stacked = (
            {name: [each[name] for each in observations] for name in observation} if by_name else observations
        )
        yield {"seed": seed, "observations": stacked, **{name: list(column) for name, column in columns}}
