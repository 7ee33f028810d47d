"""`solve`: one call for every oracle."""

import dataclasses
import functools
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from star_env import Amplifier, Objective, Problem, StarCREnv, Surface, get_objective, get_surface
from star_env.common import plugins
from star_env.common.annotations import signature_of
from star_env.common.checks import check_choice, check_count, check_keywords
from star_env.files.cascades import check_not_factorised
from star_env.model.access import SDMA, Scheme, get_access
from star_env.model.coverage import (
    NO_EAVESDROPPERS,
    ONE_SURFACE,
    PASSIVE,
    SDMA_ONLY,
    SUM_RATE,
    Coverage,
    excludes,
)
from star_env.network import NetworkProblem, StarNetEnv
from star_env.objectives import CONSTANTS

from .chance import solve_random as solve_random
from .solution import Solution

_PASSIVE_UNLESS_DECLARED = PASSIVE._replace(cure="If it does, give its Oracle covers_amplifiers=True.")
_BEAMFORMERS_PLAYED = excludes(
    "control", "surface", "sets the beamformers, which the environment would replace", "Give control='joint'."
)


@dataclasses.dataclass(frozen=True)
class Oracle:
    """An optimiser of one slot, as an entry point in the group `star_env.methods` names it.

    Args:
        function: "module:name" of `f(problem, surface, rng, **options)`, which returns a `Solution`. It
            is imported on first use, since cvxpy is slow to load. If it has a parameter `objective`, it is
            passed one; if not, it is refused for all but the sum rate. Likewise a parameter `access` is
            passed the `Scheme`, and without one it is refused for all but SDMA.
        checker: "module:name" of `check(surface, options)`, if `function` takes `**options`.
        scenario_changes: keywords that it is scored under.
        covers_eavesdroppers: if not, it is refused wherever there is one.
        covers_several_surfaces: likewise. A `Problem` then has a side for each user and surface.
        covers_amplifiers: whether it heeds `surface.amplifier`. A `Problem`'s own methods know nothing of
            that, so by default it is refused for an active surface.
        needs_joint_control: whether its beamformers are the point of it. It is then scored only where the
            environment plays them.
        for_networks: "module:name" of `f(problem, rng, **options)` for a `NetworkProblem`. Without one it is
            refused on networks.
    """

    function: str
    checker: str | None = None
    scenario_changes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    covers_eavesdroppers: bool = True
    covers_several_surfaces: bool = True
    covers_amplifiers: bool = False
    needs_joint_control: bool = False
    for_networks: str | None = None

    @property
    def name(self) -> str:
        """What messages call it."""
        own = self.function.replace(":", ".").rpartition(".")[2]
        return own.removeprefix("solve_").replace("_", "-")

    @property
    def coverage(self) -> Coverage:
        """The signal models that it may be given."""
        parameters = _options_of(pkgutil.resolve_name(self.function))
        is_ours = self.function.startswith(f"{__package__}.")
        waived = {
            SUM_RATE: "objective" in parameters,
            SDMA_ONLY: "access" in parameters,
            NO_EAVESDROPPERS: self.covers_eavesdroppers,
            ONE_SURFACE: self.covers_several_surfaces,
            PASSIVE if is_ours else _PASSIVE_UNLESS_DECLARED: self.covers_amplifiers,
        }
        return Coverage(self.name, tuple(each for each in waived if not waived[each]), "Use 'joint'.")

    def prepare(
        self,
        surface: Surface,
        objective: Objective,
        options: Mapping[str, Any],
        access: Scheme = SDMA,
        n_eve: int = 0,
        n_surfaces: int = 1,
    ) -> Callable[..., Solution]:
        """Check the options and the signal model, and return `solve(problem, rng)`."""
        function = pkgutil.resolve_name(self.function)  # Each time, since its module may have been reloaded.
        parameters, name = _options_of(function), self.name
        if "access" in options:
            raise TypeError(f"access is a keyword of the scenario, and no option of {name}.")
        parts = {"objective": objective, "access": access}
        self.coverage.check(surface=surface, n_eve=n_eve, n_surfaces=n_surfaces, **parts)
        options = {**options, **{key: part for key, part in parts.items() if key in parameters}}
        if self.checker:
            pkgutil.resolve_name(self.checker)(surface, dict(options))
        elif all(each.kind != each.VAR_KEYWORD for each in parameters.values()):
            check_keywords(options, list(parameters), f"{name} option")
            for option in (option for option in options if type(parameters[option].default) is int):
                check_count(option, options[option], min(parameters[option].default, 1))
        return functools.partial(_solve_slot, function, surface, options)

    def prepare_for_networks(self, options: Mapping[str, Any]) -> Callable[..., Solution]:
        """Check the options, and return `solve(problem, rng)`."""
        if self.for_networks is None:
            raise ValueError(f"{self.name} does not cover networks. Use 'joint', 'random' or 'evolution'.")
        function = pkgutil.resolve_name(self.for_networks)
        check_keywords(options, list(signature_of(function).parameters)[2:], f"{self.name} option")
        return functools.partial(function, **options)

    def for_environment(self, env: StarCREnv | StarNetEnv, **options: Any) -> Callable[..., Solution]:
        """What evaluation calls in each slot."""
        if isinstance(env, StarNetEnv):
            return self.prepare_for_networks(options)
        if self.needs_joint_control:
            Coverage(self.name, (_BEAMFORMERS_PLAYED,)).check(env.scenario)
        reward, sizes = env.blueprint.reward, env.scenario.sizes
        counts = sizes.n_eve, sizes.n_surfaces
        return self.prepare(reward.surface, reward.objective, options, reward.scheme, *counts)


@functools.cache
def _options_of(function: Callable[..., Solution]) -> dict[str, inspect.Parameter]:
    """An oracle's parameters after the first three."""
    return dict(list(signature_of(function).parameters.items())[3:])


def _solve_slot(
    function: Callable[..., Solution],
    model: Surface,
    options: Any,
    /,
    problem: Problem,
    rng: np.random.Generator,
) -> Solution:
    return function(problem, model, rng, **options)


_General = functools.partial(Oracle, covers_amplifiers=True)
_OF_NETWORKS = "star_baselines.autodiff:network_"
JOINT = _General("star_baselines.joint:solve_joint", for_networks=_OF_NETWORKS + "joint")
AUTODIFF = _General("star_baselines.autodiff:solve_autodiff", for_networks=_OF_NETWORKS + "autodiff")
NO_SURFACE = _General(JOINT.function, scenario_changes={"surface": "none"}, for_networks=JOINT.for_networks)
_NoSecrecy = functools.partial(Oracle, covers_eavesdroppers=False)
_OfThePaper = functools.partial(_NoSecrecy, covers_several_surfaces=False)
BCD = _OfThePaper("star_baselines.bcd:solve_bcd", "star_baselines.bcd.options:Options.checked")
SCA = _OfThePaper("star_baselines.bcd:solve_sca", "star_baselines.bcd.options:check_sca")
PDD = _OfThePaper("star_baselines.bcd:solve_pdd", "star_baselines.bcd.options:check_pdd")
BCD_PRICED = _OfThePaper(
    "star_baselines.bcd:solve_bcd_priced", "star_baselines.bcd.priced:PricedOptions.checked"
)
SDR = _NoSecrecy("star_baselines.bound:solve_sdr", "star_baselines.bound.sdr:check_sdr")
EVOLUTION = _General("star_baselines.evolution:solve_evolution", for_networks=_OF_NETWORKS + "evolution")
ELEMENT_SEARCH = _General("star_baselines.element_search:solve_element_search")
RANDOM = _General("star_baselines.chance:solve_random", for_networks=_OF_NETWORKS + "random")
RANDOM_ZF = _General("star_baselines.chance:solve_random_zf", needs_joint_control=True)
RANDOM_MRT = _General("star_baselines.chance:solve_random_mrt", needs_joint_control=True)

METHODS = {
    name: point.value
    for name, point in plugins.offered(plugins.METHODS_GROUP).items()
    if point.module == __name__ and name != "none"
}
"""This package's oracles by name, with where each is. pyproject.toml registers them."""


def solve(
    problem: Problem | NetworkProblem,
    method: str = "joint",
    surface: Any = "independent",
    seed: int | np.random.Generator = 0,
    *,
    phase_bits: int | None = None,
    amplitude_floor: float | None = None,
    objective: Any = "sum_rate",
    access: Any = "sdma",
    sic_residual: float = 0.0,
    decoding_order: Any = None,
    amplifier_gain_db: float | None = None,
    surface_noise_dbm: float | None = None,
    surface_power_dbm: float | None = None,
    **options: Any,
) -> Solution:
    """Optimise one slot's coefficients and beamformers.

    Args:
        problem: the slot, such as `env.unwrapped.problem`. If it has eavesdroppers, rates are secrecy rates.
            A network's slot brings its own panels, objective and decoding, so takes none of those keywords.
        method: a key of `METHODS`, or an `Oracle` that another package has registered.
        surface, phase_bits, amplitude_floor: as for `gym.make`; `surface` may be your own.
        seed: for the method's random starts; an integer or a NumPy generator.
        objective: as for `gym.make`; it may be your own.
        access, sic_residual, decoding_order: as for `gym.make`; `access` may be your own `Access`.
        amplifier_gain_db, surface_noise_dbm, surface_power_dbm: as for `gym.make`, with its defaults. The
            first makes the surface an active one.
        **options: the objective's constants, such as `rate_floor`, and the method's own options, which
            docs/oracles.md lists.

    Example:
        >>> env = star_env.StarCREnv(n_elements=16)
        >>> _ = env.reset(seed=0)
        >>> fair = solve(env.problem, objective="min_rate")
        >>> bool(np.isclose(fair.value, fair.sum_rate / 2, rtol=1e-2))
        True
    """
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(check_count("seed", seed, 0))
    if isinstance(problem, NetworkProblem):
        further = (
            phase_bits,
            amplitude_floor,
            decoding_order,
            amplifier_gain_db,
            surface_noise_dbm,
            surface_power_dbm,
        )
        if (surface, objective, access, sic_residual, *further) != (
            "independent",
            "sum_rate",
            "sdma",
            0,
            *[None] * 6,
        ):
            raise TypeError("A network's panels, objective and decoding are its own. Give them to Network.")
        return _oracle(str(method)).prepare_for_networks(options)(problem, seed)
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a star_env.Problem; got {type(problem).__name__}.")
    constants = {name: options.pop(name) for name in CONSTANTS if name in options}
    amplifier = _amplifier(
        amplifier_gain_db, surface_noise_dbm=surface_noise_dbm, surface_power_dbm=surface_power_dbm
    )
    model, sizes = get_surface(surface, phase_bits, amplitude_floor, amplifier), problem.sizes
    model.check_sizes(sizes)
    if model.amplifier:
        check_not_factorised(problem.sbs_ris)
    wanted = get_objective(objective, **constants)
    scheme = get_access(access, sic_residual, decoding_order)
    if scheme.name != "sdma":
        scheme.n_streams(sizes.n_su)  # It refuses a number of SUs that it does not fit.
    prepared = _oracle(str(method)).prepare(model, wanted, options, scheme, sizes.n_eve, sizes.n_surfaces)
    return prepared(problem, seed)


def _amplifier(gain_db: float | None, **levels_dbm: float | None) -> Amplifier | None:
    given = {name: level for name, level in levels_dbm.items() if level is not None}
    if gain_db is None and given:
        raise ValueError(f"Only an active surface has {' and '.join(given)}. Give amplifier_gain_db too.")
    return None if gain_db is None else Amplifier(gain_db, **given)


@functools.cache
def _oracle(name: str) -> Oracle:
    points = plugins.offered(plugins.METHODS_GROUP)
    others = [each for each, point in points.items() if not plugins.is_ours(point)]
    oracle = points[check_choice("method", name, [*METHODS, *others])].load()
    if not isinstance(oracle, Oracle):
        raise TypeError(f"The method {name!r} is not a star_baselines.Oracle; score it with star-evaluate.")
    return oracle
