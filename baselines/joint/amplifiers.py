"""Setting the optimiser up for an active surface. `amplifier_rules.py` has the model."""

from typing import NamedTuple

import numpy as np

from star_env import Amplifier, Problem
from star_env.model.amplifier import NOISE_SHARE, equivalent_sizes

from .amplifier_memory import OUTPUT_GAIN, State, pack
from .amplifier_rules import BACKPROPAGATE, LEAST_SHARE, LOOSEN, MAX_SHARE, PROPAGATE
from .cascade import Cascade, Signals, rms_of

MAX_FIRST_SHARE = 0.9


class Amplifiers(NamedTuple):
    """The addresses of the rules, and their constants."""

    propagate: int
    backpropagate: int
    loosen: int
    length: int
    """Of the attenuations in a point; 0 for a passive surface."""
    memory: np.ndarray

    @staticmethod
    def of(
        problem: Problem, amplifier: Amplifier, gain: float, periods: np.ndarray, n_periods: int
    ) -> tuple[Cascade, "Amplifiers", float]:
        """Return the cascade at the amplitude of a random start, the amplifiers, and that amplitude's share.

        It is the largest at which full power, unaimed, keeps the output limit, and the noise is well within
        its bounds. `gain` is a further factor on every coefficient, and `periods` has each stream's.
        """
        sizes, passive, gain = problem.sizes, equivalent_sizes(problem.sizes), gain * amplifier.gain
        n, n_streams, antennas = sizes.n_elements, len(periods), max(sizes.su_antennas, sizes.eve_antennas)
        cascade, incident_w = Cascade.of(sizes, problem.slots, gain), rms_of(problem.sbs_ris) ** 2
        incident_w *= problem.power_w
        noise_gain, output_gain = amplifier.noise_w / incident_w, gain**2 * incident_w / amplifier.power_w
        couplings = noise_gain * _couplings(problem, cascade, output_gain)

        # The users' rows in the equivalent slot, whose PUs may have further antennas that receive nothing.
        first_rows = np.delete(np.cumsum([0, *passive.user_antennas]), [sizes.n_su + sizes.n_pu, -1])
        rows = np.concatenate([*map(np.arange, first_rows, first_rows + sizes.user_antennas)])
        cascade = cascade._replace(rows=rows[cascade.rows])
        decodes = np.r_[: sizes.n_su, sizes.n_su + sizes.n_pu : sizes.n_users]
        n_loads, n_terms = sizes.n_pu + 2, couplings.shape[1]
        state = State(
            periods=periods,
            decoders=np.column_stack([first_rows, sizes.user_antennas])[decodes],
            pu_edges=sizes.n_su * sizes.su_antennas + passive.pu_antennas * np.arange(n_loads),
            couplings=couplings.reshape(2 * n_terms, n),
            shares=np.zeros(n),
            log_slopes=np.zeros(n),
            coefficients=np.zeros((2, n), complex),
            by_coefficient=np.zeros((2, n), complex),
            energies=np.zeros((2, n)),
            by_energy=np.zeros((2, n)),
            noise=np.zeros((n_periods, n_terms)),
            by_noise=np.zeros((n_periods, n_terms)),
            multipliers=np.zeros(1 + n_periods * n_loads),
            factors=np.zeros((n_periods * len(decodes) * antennas, antennas), complex),
            outputs=np.zeros(n_streams),
        )
        signals = Signals.empty(passive, n_streams)._replace(listening=np.ones(passive.n_rows, np.int64))
        memory = pack([*cascade, *signals, *state])
        memory[OUTPUT_GAIN] = output_gain
        rules = PROPAGATE.address, BACKPROPAGATE.address, LOOSEN.address
        noise = couplings[:, :n_loads].sum(axis=2).mean(axis=0).max()
        share = min(max(n * output_gain, 2.0 * noise / NOISE_SHARE, 1e-300) ** -0.5, MAX_FIRST_SHARE)
        return (
            cascade._replace(onward=cascade.onward * share),
            Amplifiers(*rules, (n + 1) // 2, memory),
            share,
        )


PASSIVE = Amplifiers(0, 0, 0, 0, np.zeros(0))


def attenuations_of(shares: np.ndarray) -> np.ndarray:
    """The end of a point, for N shares of the largest gain."""
    return np.append(np.arccosh(1.0 / shares.clip(LEAST_SHARE, MAX_SHARE)), [0.0] * (len(shares) % 2)).view(
        complex
    )


def shares_of(attenuations: np.ndarray, n_elements: int) -> np.ndarray:
    """The inverse of `attenuations_of`."""
    decay = np.exp(-np.abs(attenuations.view(float)[:n_elements]))
    return 2.0 * decay / (1.0 + decay * decay)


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
