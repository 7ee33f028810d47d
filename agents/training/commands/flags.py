"""The flags that star-train's commands share: the settings, the algorithms and the environment."""

import argparse
import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from star_env.commands.evaluate import add_environment_flags, own_environment
from star_env.commands.flags import real_number, scenario_keywords, whole_number
from star_env.commands.typed import choice_of, parse_value, split_label
from star_env.elementwise import ENV_ID
from star_env.evaluation.slot_sets import TEST_SETS, SlotSet
from star_env.tasks import TASKS

from ..settings import Settings
from ..studies.own_algorithm import default_label
from ..studies.seeds import SEEDS

_FLAGS = [field for field in dataclasses.fields(Settings) if field.metadata]
_READERS: dict[type, Any] = {int: whole_number, float: real_number, str: str}


def add_training_flags(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """A flag for each setting and each keyword. The parser must resolve conflicts."""
    parser.add_argument(
        "--test-set",
        type=choice_of(TEST_SETS),
        metavar="NAME",
        help=f"train on this test set's scenario, never on its slots: one of {', '.join(TEST_SETS)}",
    )
    group = parser.add_argument_group(
        "training", "Those without a default are tuned for each algorithm and policy."
    )
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=X",
        help="any other argument of the SB3 algorithm or its policy, such as tau=0.001; may be repeated",
    )
    for field in (field for field in _FLAGS if field.name not in without):
        text = field.metadata["help"] + ("" if field.default is None else f" (default {field.default})")
        group.add_argument(
            f"--{field.name.replace('_', '-')}", type=_READERS[field.metadata["type"]], metavar="X", help=text
        )
    add_environment_flags(parser)


def settings_from(parser: argparse.ArgumentParser, parsed: argparse.Namespace) -> dict[str, Any]:
    """The fields of `Settings` that were given."""
    given = {x.name: value for x in _FLAGS if (value := getattr(parsed, x.name, None)) is not None}
    if parsed.set:
        given["arguments"] = dict(map(_argument, parsed.set))
    if parsed.env == ENV_ID or ("sweeps" in given and getattr(parsed, "resume", None) is None):
        if str(given.get("policy", "mlp")).lower() not in ("mlp", "mlppolicy", "elementwise"):
            parser.error(f"an element a step is for a stock network; got --policy {given['policy']}.")
        given["policy"] = "elementwise"
    return given


def _argument(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    if not value:
        raise ValueError(f"--set takes NAME=VALUE, such as net_arch=[400,300]; got {text!r}.")
    return name.strip().replace("-", "_"), parse_value(value)


def environment_from(
    parser: argparse.ArgumentParser, parsed: argparse.Namespace, varied: Mapping[str, Any]
) -> SlotSet:
    """What to train on, with as many slots as its test set has. The command goes on to set `varied`."""
    if parsed.test_set and parsed.env not in (None, ENV_ID):
        parser.error("give --test-set or --env, not both.")
    name = parsed.test_set or next((task.test_set for task in TASKS if task.env_id == parsed.env), None)
    chosen = TEST_SETS[name] if name and (parsed.test_set or parsed.env) else SlotSet({})
    keywords = scenario_keywords(parsed, chosen.keywords if parsed.test_set else None, varied)
    return dataclasses.replace(chosen, keywords=keywords, env=own_environment(parser, parsed) or chosen.env)


def add_algorithm_flags(
    parser: argparse.ArgumentParser, names: Collection[str], default: Collection[str]
) -> None:
    """`--algos` and `--seeds`."""
    parser.add_argument(
        "--algos",
        nargs="+",
        default=default,
        metavar="[LABEL=]ALGO",
        help=f"any of {', '.join(names)} (default {' '.join(default)}), or module:function, from an "
        "environment and a seed to a policy",
    )
    seeds = " ".join(map(str, SEEDS))
    parser.add_argument(
        "--seeds", nargs="+", type=whole_number, metavar="N", help=f"a run for each (default {seeds})"
    )


def algorithms_from(parser: argparse.ArgumentParser, parsed: argparse.Namespace) -> dict[str, str]:
    """`--algos`, by label."""
    algorithms = {label or default_label(source): source for label, source in map(split_label, parsed.algos)}
    if len(algorithms) < len(parsed.algos):
        parser.error("two algorithms have one name. Give each a label.")
    return algorithms
