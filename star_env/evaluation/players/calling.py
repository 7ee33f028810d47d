"""Calling a method: a function gets the arguments that it names, and an agent is asked to `predict`."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from star_env.common.annotations import signature_of
from star_env.common.checks import check_keywords
from star_env.elementwise import layout_of, played
from star_env.elementwise.network import NetworkElementLayout
from star_env.envs.state import prepare

from ..environments import Scored
from .modules import Copies, module_of

Decide = Callable[[Any, int], Any]
"""Takes the observation and a seed, and answers with what `action_from` takes."""

_VALUES: dict[str, Callable[[Any, Any, int], Any]] = {
    "problem": lambda env, observation, seed: env.observed_problem,
    "observation": lambda env, observation, seed: observation,
    "obs": lambda env, observation, seed: observation,
    "surface": lambda env, observation, seed: env.scenario.surface,
    "phase_bits": lambda env, observation, seed: env.scenario.phase_bits,
    "access": lambda env, observation, seed: env.blueprint.reward.scheme,
    "seed": lambda env, observation, seed: seed,
    "rng": lambda env, observation, seed: np.random.default_rng(seed),
}
ARGUMENTS = tuple(_VALUES)
"""What a callable may ask for, by naming its parameters so."""
_Kind = inspect.Parameter


class Bound(NamedTuple):
    """An answer that is no action, but a proven limit on the slot's reward. It is reported as it is."""

    value: float


class Inner(NamedTuple):
    """An action of the innermost environment, which has yet to be passed through any wrappers."""

    action: Any


def seen_by(target: Any, env: Any) -> Any:
    """The environment for a method's hooks: the innermost, unless the method says that it `sees_wrappers`."""
    return env if getattr(target, "sees_wrappers", False) else getattr(env, "unwrapped", env)


def is_starting(env: Any) -> bool:
    """Whether the next action is an episode's first."""
    return env.get_wrapper_attr("elapsed_slots") == 0


def decider(
    target: Any, options: Mapping[str, Any], env: Any, name: str, sees_truth: bool, inner: bool = False
) -> Decide:
    """Make a callable or an agent decide in `env`. Options that it cannot take are refused here.

    `inner` says that it was made for the innermost environment, and knows nothing of any wrappers.
    """
    return in_episodes(target, lambda each: _decider(each, options, env, name, sees_truth, inner), env)


def in_episodes(target: Any, prepare: Callable[[Any], Decide], env: Any) -> Decide:
    """`prepare(target)`; but for a torch module, `Copies` of it play the episodes of `env`."""
    if module_of(target) is None:
        return prepare(target)
    copies = Copies(target, prepare)
    return lambda observation, seed: copies.play(is_starting(env), seed, observation, seed)


def _decider(
    target: Any, options: Mapping[str, Any], env: Any, name: str, sees_truth: bool, inner: bool
) -> Decide:
    layout = (
        layout_of(target) if hasattr(target, "predict") and not getattr(env, "by_element", False) else None
    )
    inner |= bool(layout) or (hasattr(target, "watching") and seen_by(target, env) is not env)
    if inner and isinstance(env, Scored) and env.wrappers:
        return _as_oracle(_decider(target, options, env.core, name, sees_truth, False), env, name, True)
    if hasattr(target, "watching"):  # It looks at the running environment, and not only at one slot.
        target = target.watching(seen_by(target, env))
    if layout:
        return _element_by_element(target, layout, dict(options), env.unwrapped, name)
    if hasattr(target, "predict"):
        if sees_truth:
            raise ValueError(f"{name} acts on observations, so it cannot be given the true channels.")
        return predictor(Asking(target, options, env.action_space, name), env)
    return _calling(target, options, env, name, sees_truth)


def _as_oracle(decide: Decide, env: Scored, name: str, inner: bool) -> Decide:
    """It decides on the slot as it will be played, once every state has taken zeros as its actions."""
    env.check_reachable(name)

    def decided(observation: Any, seed: int) -> Any:
        prepare(env)
        answer = decide(env.tap.observation, seed)
        return Inner(answer) if inner and isinstance(answer, np.ndarray) and answer.ndim == 1 else answer

    return decided


def _calling(target: Any, options: Mapping[str, Any], env: Any, name: str, sees_truth: bool) -> Decide:
    core = env.unwrapped
    values = _VALUES | ({"problem": lambda env, observation, seed: env.informed[0]} if sees_truth else {})
    parameters = parameters_of(target)
    fixed = {*options, *(target.keywords if isinstance(target, functools.partial) else ())}
    named = [each for each in values if each in parameters and each not in fixed]
    positional = [each for each in named if parameters[each].kind is _Kind.POSITIONAL_ONLY]
    by_keyword = [each for each in named if each not in positional]
    positional.sort(key=list(parameters).index)
    first = next(iter(parameters.values()), None)
    unnamed = first is not None and first.name not in {*values, *fixed} and first.kind <= _Kind.VAR_POSITIONAL
    if unnamed and not {"problem", "observation", "obs"} & set(named):
        positional.insert(0, "problem")
    _check_call(parameters, len(positional), [*by_keyword, *options], options, name)

    def decide(observation: Any, seed: int) -> Any:
        return target(
            *(values[each](core, observation, seed) for each in positional),
            **{each: values[each](core, observation, seed) for each in by_keyword},
            **options,
        )

    solves = "problem" in (*positional, *named) and not {"observation", "obs"} & set(named)
    return (
        _as_oracle(decide, env, name, False)
        if solves and isinstance(env, Scored) and env.wrappers
        else decide
    )


def _element_by_element(agent: Any, trained_in: Any, options: dict[str, Any], env: Any, name: str) -> Decide:
    """Each slot is an episode for an agent of `ElementWise`, and its last surface is played."""
    sweeps = options.pop("sweeps", None)
    if isinstance(trained_in, NetworkElementLayout):
        return trained_in.player(Asking(agent, options, trained_in.action_space(), name), env, name, sweeps)
    if not hasattr(env, "blueprint"):
        raise ValueError(f"{name} does not fit: it was made for a scenario, and this is a network.")
    layout = trained_in.for_blueprint(env.blueprint, name, sweeps)
    ask = Asking(agent, options, layout.action_space(), name)

    def choose(observations: np.ndarray, state: Any, starts: np.ndarray) -> tuple[Any, Any]:
        action, state = ask(observations[0], state, starts)
        return [action], state

    return lambda observation, seed: played(
        choose, env.blueprint, layout, env.observed_problem.slots, [np.random.default_rng(seed)]
    )


class Asking:
    """SB3's `predict`, or as much of it as an agent takes. Options that it cannot take are refused here.

    Args:
        agent: anything with `predict`.
        options: more keywords for that.
        played: the action space that its answers are played in.
        name: for messages.
    """

    def __init__(
        self, agent: Any, options: Mapping[str, Any], played: spaces.Space | None, name: str
    ) -> None:
        parameters, self.agent = parameters_of(agent.predict), agent
        takes_any = any(each.kind is _Kind.VAR_KEYWORD for each in parameters.values())
        self.fixed = {
            **({"deterministic": True} if takes_any or "deterministic" in parameters else {}),
            **options,
        }
        self.memory = [each for each in ("state", "episode_start") if takes_any or each in parameters]
        _check_call(parameters, 1, [*self.fixed, *self.memory], options, name)
        own = getattr(agent, "action_space", None)
        if isinstance(own, spaces.Box) and isinstance(played, spaces.Box) and own.is_bounded():
            low, high = own.low.min(), own.high.max()
            if not np.allclose([low, high], [played.low.min(), played.high.max()]):
                warnings.warn(
                    f"{name} has an action_space from {low:g} to {high:g}, but its actions are played as "
                    "they are. If a wrapper rescaled them in training, score it under that wrapper.",
                    stacklevel=2,
                )

    def __call__(self, observation: Any, state: Any, episode_start: Any) -> tuple[Any, Any]:
        """The action, and the state to pass in the next slot."""
        known = {"state": state, "episode_start": episode_start}
        answer = self.agent.predict(observation, **{each: known[each] for each in self.memory}, **self.fixed)
        return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)


def predictor(ask: Asking, env: Any) -> Decide:
    """An agent's state lasts through an episode."""
    state = None

    def decide(observation: Any, seed: int) -> Any:
        nonlocal state
        starts = is_starting(env)
        action, state = ask(observation, None if starts else state, np.array([starts]))
        return action

    return decide


def parameters_of(function: Any) -> Mapping[str, inspect.Parameter]:
    """Those of a function, or of a torch module's `forward`."""
    is_network = hasattr(function, "forward") and hasattr(function, "state_dict")
    try:
        return signature_of(function.forward if is_network else function).parameters
    except ValueError:  # Compiled code may have no signature.
        return inspect.signature(lambda *arguments, **options: None).parameters


def _check_call(
    parameters: Mapping[str, inspect.Parameter], count: int, keywords: list[str], options: Any, name: str
) -> None:
    if all(each.kind is not _Kind.VAR_KEYWORD for each in parameters.values()):
        check_keywords(options, list(parameters), f"{name} option")
    try:
        inspect.Signature(list(parameters.values())).bind(*[None] * count, **dict.fromkeys(keywords))
    except TypeError as error:
        raise TypeError(
            f"The method {name} cannot be called: {error}. It is given what it names among "
            f"{', '.join(ARGUMENTS)}; pass anything else as Method(..., options={{...}})."
        ) from None


def action_from(env: Any, answer: Any, sees_truth: bool = False) -> Any:
    """A method may answer with a solution, with (2, N) coefficients, or with an action.

    The first two are played under the limits of the problem that it was given.
    """
    core, shape = env.unwrapped, env.action_space.shape
    if isinstance(answer, Inner):
        return env.outer_action(answer.action)
    if not hasattr(answer, "coefficients"):
        answer = answer.detach().cpu() if hasattr(answer, "detach") else answer
        if shape is None or (array := np.asarray(answer)).ndim != 2 or array.shape == shape:
            return answer if shape is None else array
        if array.shape[1:] == shape and len(array) == 1:
            return array[0]
    given = getattr(answer, "coefficients", answer), getattr(answer, "beamformers", None)
    action = core.action_for(*given, core.informed[1] if sees_truth else None)
    if not isinstance(env, Scored):
        return action
    env.check_reachable("The method")
    return env.outer_action(action)
