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
from star_env.elementwise import ElementLayout, layout_of, played
from star_env.envs.single import StarCREnv

from .modules import Copies, module_of

Decide = Callable[[Any, int], Any]
"""Takes the observation and a seed, and answers with what `action_from` takes."""

_VALUES: dict[str, Callable[[StarCREnv, Any, int], Any]] = {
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


def decider(target: Any, options: Mapping[str, Any], env: StarCREnv, name: str, sees_truth: bool) -> Decide:
    """Make a callable or an agent decide in `env`. Options that it cannot take are refused here."""
    return in_episodes(target, lambda each: _decider(each, options, env, name, sees_truth), env)


def in_episodes(target: Any, prepare: Callable[[Any], Decide], env: StarCREnv) -> Decide:
    """`prepare(target)`; but for a torch module, `Copies` of it play the episodes of `env`."""
    if module_of(target) is None:
        return prepare(target)
    copies = Copies(target, prepare)
    return lambda observation, seed: copies.play(env.elapsed_slots == 0, seed, observation, seed)


def _decider(target: Any, options: Mapping[str, Any], env: StarCREnv, name: str, sees_truth: bool) -> Decide:
    if hasattr(target, "watching"):  # It looks at the running environment, and not only at one slot.
        target = target.watching(env)
    if hasattr(target, "predict") and (layout := layout_of(target)):
        return _element_by_element(target, layout, dict(options), env, name)
    if hasattr(target, "predict"):
        if sees_truth:
            raise ValueError(f"{name} acts on observations, so it cannot be given the true channels.")
        return predictor(Asking(target, options, env.action_space, name), env)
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
            *(values[each](env, observation, seed) for each in positional),
            **{each: values[each](env, observation, seed) for each in by_keyword},
            **options,
        )

    return decide


def _element_by_element(
    agent: Any, trained_in: ElementLayout, options: dict[str, Any], env: StarCREnv, name: str
) -> Decide:
    """Each slot is an episode for an agent of `ElementWise`, and its last surface is played."""
    layout = trained_in.for_blueprint(env.blueprint, name, options.pop("sweeps", None))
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
                    "they are. If a wrapper rescaled them in training, its predict must do the same.",
                    stacklevel=2,
                )

    def __call__(self, observation: Any, state: Any, episode_start: Any) -> tuple[Any, Any]:
        """The action, and the state to pass in the next slot."""
        known = {"state": state, "episode_start": episode_start}
        answer = self.agent.predict(observation, **{each: known[each] for each in self.memory}, **self.fixed)
        return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)


def predictor(ask: Asking, env: StarCREnv) -> Decide:
    """An agent's state lasts through an episode."""
    state = None

    def decide(observation: Any, seed: int) -> Any:
        nonlocal state
        starts = env.elapsed_slots == 0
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


def action_from(env: StarCREnv, answer: Any, sees_truth: bool = False) -> Any:
    """A method may answer with a solution, with (2, N) coefficients, or with an action.

    The first two are played under the limits of the problem that it was given.
    """
    extras = env.informed[1] if sees_truth else None
    if hasattr(answer, "coefficients"):
        return env.action_for(answer.coefficients, getattr(answer, "beamformers", None), extras)
    array = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    if array.shape == (1, env.blueprint.actions.length):
        return array[0]
    return env.action_for(array, extras=extras) if array.ndim == 2 else array
