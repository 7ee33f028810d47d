"""`kalman`: a Kalman filter tracks the paths from the measurements, and `joint` acts on its belief.

An entry of a user's channel has the paths h of `star_env.channels.linear_estimate`, modelled as

    h_t = steady + fading_t,    fading_t = rho fading_(t-1) + innovation_t,

and each measurement is y = (1, v) h + noise. The state is (steady, fading). All entries of one user are
measured under the same settings, and so share one covariance.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from star_env import StarCREnv
from star_env.channels.linear_estimate import nearest_links, paths_of, rows_of_users, sensing_matrix
from star_env.channels.measurements import pilot_noise
from star_env.common.checks import check_keywords, check_number
from star_env.envs.blueprint import Blueprint
from star_env.model.coverage import Condition, Coverage, at_most, needs
from star_env.problems.problem import problems_in

from .episodic.baseline import joint_on
from .solution import Solution

TRAINING_EPISODES, LAGS = 2048, 8
MAX_ELEMENTS = 1024
DRAWS = {"su_draw": 0.5, "pu_draw": 0.0}
"""The best on training seeds of the blind task: `python benchmarks/kalman.py`."""
_COVERAGE = Coverage(
    "kalman",
    (
        needs("observation", "pilots"),
        Condition(
            "channels",
            lambda channels: channels is None,
            "takes its statistics from training seeds",
            "Give a channel_model, or use joint.",
            lambda _: "`channels`, of which any slot may be scored",
        ),
        at_most("n_elements", MAX_ELEMENTS, "keeps N x N covariances"),
    ),
)


class PathModel(NamedTuple):
    """One user's statistics. Paths are rows, and a covariance is the mean of h^H h."""

    mean: np.ndarray
    """(entries, N + 1)."""
    steady: np.ndarray
    fading: np.ndarray
    rho: float

    @staticmethod
    def fit(paths: Callable[[int], np.ndarray], lags: int) -> "PathModel":
        """From [episodes, entries, N + 1] `paths` of the slots 0 to `lags`.

        The change over a lag has the covariance 2 (1 - rho^lag) `fading`, which gives both.
        """

        def covariance(samples: np.ndarray) -> np.ndarray:
            samples = samples.reshape(-1, samples.shape[-1])
            return samples.conj().T @ samples / len(samples)

        first = paths(0)
        mean = first.mean(axis=0)
        whole = covariance(first - mean)
        changes = [covariance(paths(lag) - first) for lag in range(1, lags + 1)]
        powers = np.array([np.trace(each).real for each in changes])
        rhos = 1.0 - np.geomspace(1.0, 1e-9, 1000)
        shapes = 2.0 * (1.0 - rhos[:, None] ** np.arange(1, lags + 1))
        scales = np.minimum(shapes @ powers / np.square(shapes).sum(axis=1), np.trace(whole).real)
        best = np.square(scales[:, None] * shapes - powers).sum(axis=1).argmin()
        fading = np.sum(changes, axis=0) / shapes[best].sum()
        root = _root(whole - fading)
        return PathModel(mean, root.conj().T @ root, fading, float(rhos[best]))


def _root(covariance: np.ndarray) -> np.ndarray:
    """R with R^H R = the covariance, less any negative part."""
    values, vectors = np.linalg.eigh(covariance)
    return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.conj().T


class Belief:
    """The Gaussian belief about one user's paths, as at the start of an episode."""

    def __init__(self, model: PathModel, noise: float) -> None:
        self._model, self._noise, self._n = model, noise, model.mean.shape[1]
        self._state = np.hstack([model.mean, np.zeros_like(model.mean)])
        self._covariance = np.kron(np.diag([1, 0]), model.steady) + np.kron(np.diag([0, 1]), model.fading)

    def update(self, matrix: np.ndarray, measured: np.ndarray) -> None:
        """Take in (entries, P) measurements under the (P, N + 1) sensing matrix. P may be 0."""
        heard = np.hstack([matrix, matrix]).T
        cross = heard.conj().T @ self._covariance
        spread = cross @ heard
        variance = max(self._noise**2, 1e-12 * np.trace(spread).real)
        gain = np.linalg.solve(spread + variance * np.eye(len(spread)), cross)
        self._state += (measured - self._state @ heard) @ gain
        self._covariance -= cross.conj().T @ gain
        self._covariance = (self._covariance + self._covariance.conj().T) / 2.0

    def predict(self) -> None:
        """Move on by one slot."""
        n, rho = self._n, self._model.rho
        self._state[:, n:] *= rho
        self._covariance[n:] *= rho
        self._covariance[:, n:] *= rho
        self._covariance[n:, n:] += (1.0 - rho**2) * self._model.fading

    def paths(self, draw: float, rng: np.random.Generator) -> np.ndarray:
        """(entries, N + 1): the mean, plus `draw` times a random error of the belief's own covariance."""
        n = self._n
        errors = rng.standard_normal((len(self._state), n, 2)).view(complex)[..., 0] / np.sqrt(2.0)
        root = _root(self._covariance.reshape(2, n, 2, n).sum(axis=(0, 2)))
        return self._state[:, :n] + self._state[:, n:] + draw * errors @ root


def path_models(blueprint: Blueprint) -> list[PathModel]:
    """Each user's, from training seeds."""
    episodes = TRAINING_EPISODES // (8 if blueprint.scenario.channel_model is not None else 1)
    slots = blueprint.training_slots(episodes, LAGS + 1)

    def paths(rows: slice, lag: int) -> np.ndarray:
        return paths_of(blueprint.sizes, slots[lag].links, rows)

    return [PathModel.fit(functools.partial(paths, rows), LAGS) for rows in rows_of_users(blueprint.sizes)]


@dataclasses.dataclass(frozen=True)
class Kalman:
    """What the entry point names.

    Args:
        su_draw, pu_draw: how much of a draw from the belief is added to its mean, for the SUs and for all
            others. That varies the settings, and so the next measurements. By default they are `DRAWS` where
            there are no patterns, and else 0.
    """

    su_draw: float = 0.0
    pu_draw: float = 0.0

    def for_environment(self, env: StarCREnv, **options: Any) -> "Kalman":
        """Itself with these options, if it fits."""
        check_keywords(options, DRAWS, "kalman option")
        _COVERAGE.check_environment(env.blueprint)
        draws = options if env.scenario.pilot_patterns else DRAWS | options
        return Kalman(**{name: check_number(name, draw, 0.0) for name, draw in draws.items()})

    def watching(self, env: StarCREnv) -> Callable[..., Solution]:
        """The method, which keeps its beliefs through each episode."""
        return _Tracker(env, self).decide


class _Tracker:
    def __init__(self, env: StarCREnv, options: Kalman) -> None:
        self._env, self._noise, sizes = env, pilot_noise(env.scenario), env.blueprint.sizes
        self._draws = [options.su_draw] * sizes.n_su + [options.pu_draw] * (sizes.n_users - sizes.n_su)
        self._beliefs: Sequence[Belief] = ()
        self._sides = np.zeros(0, np.int64)
        """Those of the slot before."""

    @functools.cached_property
    def _models(self) -> list[PathModel]:
        return path_models(self._env.blueprint)

    def decide(self, observation: np.ndarray, rng: np.random.Generator) -> Solution:
        env, layout = self._env, self._env.blueprint.observations
        sizes, budgets, observation = layout.sizes, env.observed_problem.slots, observation.astype(float)
        measured = layout.measurements(observation)
        last_setting = layout.split(observation)["coefficients"] @ np.array([1.0, 1j])
        if env.elapsed_slots == 0:
            self._beliefs = [Belief(model, self._noise) for model in self._models]
        users = [(kind, index) for kind, (count, _) in sizes.groups.items() for index in range(count)]
        for user, (belief, (kind, index)) in enumerate(zip(self._beliefs, users, strict=True)):
            unit = self._noise / measured[f"{kind}_pilot_noise"][index]
            last = unit * measured[f"last_{kind}"][index].reshape(-1, 1)
            if env.elapsed_slots:
                belief.update(sensing_matrix(last_setting[None], self._sides[user]), last)
                belief.predict()
            pilots = unit * measured[f"pilots_{kind}"][index].reshape(len(last), layout.pilots)
            belief.update(sensing_matrix(env.pilot_patterns_used, budgets.sides[0, user]), pilots)
        self._sides = budgets.sides[0]
        paths = np.concatenate(
            [each.paths(draw, rng) for each, draw in zip(self._beliefs, self._draws, strict=True)]
        )
        links = nearest_links(sizes, paths.reshape(sizes.n_rows, sizes.sbs_antennas, -1), budgets.unit_w[0])
        return joint_on(env, problems_in(budgets._replace(links=links[None]), sizes)[0], rng)


KALMAN = Kalman()
