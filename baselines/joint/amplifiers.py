"""The elements of an active surface, as the optimiser sees them. `amplifier_rules.py` has the model.

Sizes and metrics are those of the equivalent slot of `model/amplifier.py`, but the metrics include the noise.
"""

import numpy as np

from star_env import Problem
from star_env.common.rules import call_rule, goal_rule
from star_env.common.structs import struct
from star_env.model.amplifier import NOISE_SHARE, Amplifier, equivalent_sizes, rows_in_equivalent
from star_env.model.effective import EffectiveSlots
from star_env.objectives.goal import Goal
from star_env.problems import Reward
from star_env.problems.amplified import on_equivalent, reads_loads
from star_env.solvers.climbed import Climbed
from star_env.solvers.general import climb

from .amplifier_rules import LEAST_SHARE, MAX_SHARE, RULES, Amplifiers
from .cascade import Cascade, Signals, rms_of
from .elements import Elements
from .results import Result

MAX_FIRST_SHARE = 0.9


def elements_of(problem: Problem, reward: Reward) -> Elements:
    """Those of the reward's surface."""
    amplifier = reward.surface.amplifier
    return Elements(problem, reward) if amplifier is None else ActiveElements(problem, reward, amplifier)


class ActiveElements(Elements):
    """Each has a share of the largest gain, which a point holds as an attenuation."""

    rules, is_passive = RULES, False
    tolerance = 1e-6
    """Amplitudes and beam power trade against each other along a flat ridge, on which the gains are slow."""

    def __init__(self, problem: Problem, reward: Reward, amplifier: Amplifier) -> None:
        super().__init__(problem, reward)
        self._amplifier, self.sizes = amplifier, equivalent_sizes(problem.sizes)
        self.limits_w = np.append(self.limits_w, amplifier.power_w)
        self.objective = on_equivalent(reward.objective, np.zeros(self.sizes.n_limited), problem.su_weight)

    def cascade(self, gain: float, is_open: np.ndarray, n_streams: int) -> Cascade:
        """A random start has the largest amplitude at which full power, unaimed, keeps the output limit, and
        the noise is well within its bounds. It also sets up the `amplifiers`.
        """
        problem, amplifier, gain = self._problem, self._amplifier, gain * self._amplifier.gain
        cascade, incident_w = (
            super().cascade(gain, is_open, n_streams),
            rms_of(problem.sbs_ris) ** 2 * problem.power_w,
        )
        self.noise_gain, output_gain = (
            amplifier.noise_w / incident_w,
            gain**2 * incident_w / amplifier.power_w,
        )
        couplings, n_loads = (
            self.noise_gain * _couplings(problem, cascade, output_gain),
            self.sizes.n_limited + 1,
        )
        lines = rows_in_equivalent(problem.sizes)[:-1]
        firsts, antennas = lines[:, 2], lines[:, 1] - lines[:, 0]
        cascade = cascade._replace(
            rows=np.concatenate([*map(np.arange, firsts, firsts + antennas)])[cascade.rows]
        )
        decoders, signals = (
            np.column_stack([firsts, antennas])[lines[:, 3] < 0],
            Signals.empty(self.sizes, n_streams),
        )
        self.amplifiers = struct(Amplifiers.of(cascade, signals, output_gain, decoders, couplings, n_loads))
        noise = couplings[:, :n_loads].sum(axis=2).mean(axis=0).max()
        largest = max(self.sizes.n_elements * output_gain, 2.0 * noise / NOISE_SHARE, 1e-300) ** -0.5
        self.first_share = min(largest, MAX_FIRST_SHARE)
        self.output_gain = output_gain * self.first_share**2
        return cascade._replace(onward=cascade.onward * self.first_share)

    def factorised(self, setting: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        passive = self._reward.surface.passive.project(setting)
        return passive, np.linalg.norm(setting, axis=0) / np.linalg.norm(passive, axis=0).clip(1e-300)

    def attenuations(self, result: Result | None = None) -> np.ndarray:
        shares = np.full(self.sizes.n_elements, self.first_share)
        if result is not None:  # The reward may have turned its coefficients down.
            asked = np.linalg.norm(self._reward.surface.realise(result.setting))
            factor = np.linalg.norm(result.solution.coefficients) / asked if asked else 1.0
            shares[:] = self.factorised(result.setting)[1] * factor
        return np.pad(np.arccosh(1.0 / shares.clip(LEAST_SHARE, MAX_SHARE)), (0, len(shares) % 2)).view(
            complex
        )

    def shares(self, point: np.ndarray) -> np.ndarray | float:
        n = self.sizes.n_elements
        decay = np.exp(-np.abs(point[-n // 2 :].view(float)[:n]))
        return 2.0 * decay / (1.0 + decay * decay)

    def climb(self, effective: EffectiveSlots, goal: Goal, beams: np.ndarray) -> Climbed:
        assert effective.noise is not None
        noise_w = np.pad(effective.over_slot(effective.noise.noise_w), ((0, 0), (self.sizes.n_su, 1)))

        def in_slot(row: int) -> Climbed:
            constants = np.concatenate([[goal.rule.address], noise_w[row], goal.constants])
            return climb(
                effective.take(np.array([row])), goal._replace(rule=_shifted, constants=constants), beams
            )

        if reads_loads(self._reward.objective):
            climbed = Climbed.joined(map(in_slot, range(len(noise_w))))
        else:
            climbed = climb(effective, goal, beams)
        return climbed._replace(metrics=climbed.metrics + noise_w)


@goal_rule
def _shifted(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    """The constants are another rule's address, what is added to each metric, and that rule's constants."""
    n_metrics = pieces.shape[1] - 1
    for j in range(n_metrics):
        metrics[j] += constants[1 + j]
    count = call_rule(int(constants[0]), metrics, pieces, constants[1 + n_metrics :])
    for j in range(n_metrics):
        metrics[j] -= constants[1 + j]
    return count


def _couplings(problem: Problem, cascade: Cascade, output_gain: float) -> np.ndarray:
    """[2, terms, N]: what unit noise through each side of each element adds to each term.

    The terms are the K + 2 loads' nu, and then each SU's and each eavesdropper's Z, as pairs of reals.
    """
    sizes, antennas = problem.sizes, max(problem.sizes.su_antennas, problem.sizes.eve_antennas)
    onward = np.zeros((2, sizes.n_rows, sizes.n_elements), complex)
    onward[cascade.sides, cascade.rows] = cascade.onward
    users = np.split(onward, sizes.user_antennas.cumsum()[:-1], axis=1)
    pus, decoders = users[sizes.n_su :][: sizes.n_pu], users[: sizes.n_su] + users[sizes.n_su + sizes.n_pu :]
    loads = np.zeros((2, sizes.n_pu + 2, sizes.n_elements))
    loads[:, -1] = output_gain
    for pu, g in enumerate(pus):
        loads[:, 1 + pu] = np.square(np.abs(g)).sum(axis=1)
    covariances = np.zeros((2, len(decoders), antennas, antennas, 2, sizes.n_elements))
    for index, g in enumerate(decoders):
        outer, own = g[:, :, None] * g[:, None].conj(), covariances[:, index, : g.shape[1], : g.shape[1]]
        own[..., 0, :], own[..., 1, :] = outer.real, outer.imag
    return np.concatenate([loads, covariances.reshape(2, -1, sizes.n_elements)], axis=1)
