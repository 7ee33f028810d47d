"""Any argument of an SB3 algorithm or its policy, in a form that a run's record can hold."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

import torch

from star_env.common.checks import check_choice, check_keywords

from ...trained.layers import ACTIVATIONS
from .algorithms import ALGORITHMS

_OPTIMISERS = {
    name: kind
    for name, kind in vars(torch.optim).items()
    if isinstance(kind, type) and issubclass(kind, torch.optim.Optimizer)
}
_BY_NAME: dict[str, Mapping[str, Any]] = {"activation_fn": ACTIVATIONS, "optimizer_class": _OPTIMISERS}
_OURS = {"self", "policy", "env", "observation_space", "action_space", "lr_schedule", "_init_setup_model"}


def _parameters(kind: Any) -> dict[str, inspect.Parameter]:
    return {name: x for name, x in inspect.signature(kind.__init__).parameters.items() if name not in _OURS}


def known_arguments(algo: str) -> dict[str, inspect.Parameter]:
    """Those of its class in SB3, if it has one, and of its stock policy."""
    kind = ALGORITHMS[algo].kind
    return _parameters(kind.policy_aliases["MlpPolicy"]) | _parameters(kind) if kind else {}


def checked_arguments(algo: str, given: Any) -> dict[str, Any]:
    """The same as plain values, with classes by name and `policy_kwargs` spread out."""
    if not isinstance(given, Mapping):
        raise TypeError(f"arguments must be a dict, such as {{'tau': 0.001}}; got {given!r}.")
    if not given:
        return {}
    if ALGORITHMS[algo].kind is None:
        raise ValueError(f"arguments go to an SB3 algorithm, and algo={algo!r} is none; got {dict(given)}.")
    arguments = {**given}
    arguments |= checked_arguments(algo, arguments.pop("policy_kwargs", None) or {})
    check_keywords(arguments, known := known_arguments(algo), f"argument of {algo.upper()}")
    for name, value in arguments.items():
        if name in _BY_NAME:
            is_torchs = getattr(value, "__module__", "").startswith("torch.")
            spelt = value.__name__ if is_torchs and isinstance(value, type) else str(value).rpartition(".")[2]
            arguments[name] = value = check_choice(name, spelt, _BY_NAME[name])
        elif isinstance(value, str) and "str" not in str(known[name].annotation):
            raise TypeError(f"{name} takes no text; got {value!r}.")
        try:
            arguments[name] = json.loads(json.dumps(value, default=lambda each: each.tolist()))
        except (AttributeError, TypeError):
            raise TypeError(
                f"{name} must be made of numbers, text, lists and dicts, so that the run can record it and "
                f"resume; got {value!r}. For that, train with SB3 itself."
            ) from None
    return arguments


def for_sb3(algo: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Checked arguments as the algorithm's class takes them."""
    own = _parameters(ALGORITHMS[algo].kind)
    made = {name: _BY_NAME[name][x] if name in _BY_NAME else x for name, x in arguments.items()}
    if isinstance(made.get("train_freq"), list):
        made["train_freq"] = tuple(made["train_freq"])
    of_policy = {name: x for name, x in made.items() if name not in own}
    return {name: x for name, x in made.items() if name in own} | {"policy_kwargs": of_policy}
