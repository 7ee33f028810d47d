"""From beams to a step's `info` and metrics, over the periods of a slot."""

import math

import numpy as np

from star_env.common.parts import is_shipped
from star_env.model import rates
from star_env.model.access import Scheme
from star_env.model.decodings import Table
from star_env.model.effective import EffectiveSlots
from star_env.model.slots import Slots
from star_env.objectives.objective import Objective
from star_env.objectives.sharing import Shared

Measured = tuple[dict[str, np.ndarray], np.ndarray]
"""The entries of `info`, and the [B, L + K + 1] metrics."""
Scored = tuple[np.ndarray, dict[str, np.ndarray]]
"""The objective's [B] values, and the entries of `info`."""
BY_PERIOD = "spent_by_period"
"""An entry that `Reward` takes out again: [B, P, K + 1], each period's interference and power."""


def _over_periods(
    effective: EffectiveSlots, slots: Slots, beams: np.ndarray, enforce: int
) -> tuple[np.ndarray, np.ndarray, Measured]:
    """The decodings' and the streams' rates, and what is spent: in `info` the larger of the periods', in the
    metrics their mean.
    """

    def in_period(period: int, own: np.ndarray) -> rates.Decoded:
        channels = np.ascontiguousarray(effective.channels[:, period])
        decoded = rates.decode(effective.table, slots, channels, own, enforce)
        if not math.isfinite(
            decoded.decoding_rates.sum()
        ):  # A maximum or a minimum further on would hide it.
            raise FloatingPointError("A slot's rates overflowed. Check the units of its channels and powers.")
        return decoded

    if effective.shares.shape[1] == 1:
        _, by_stream, interference_w, power_w, beamformers, by_decoding = in_period(0, beams)
        info = {"interference_w": interference_w, "power_w": power_w, "beamformers": beamformers}
        return by_decoding, by_stream, (info, np.concatenate([interference_w, power_w[:, None]], axis=1))
    sent = (effective.periods[:, None] == np.arange(effective.shares.shape[1])[:, None]) & (
        effective.shares[:, :, None] > 0.0
    )
    outcomes = [in_period(period, beams * own[..., None]) for period, own in enumerate(sent.swapaxes(0, 1))]
    each = rates.Decoded(*map(np.array, zip(*outcomes, strict=True)))
    by_decoding, by_stream, mean_interference_w, mean_power_w = (
        np.einsum("pb...,bp->b...", part, effective.shares) for part in (each.decoding_rates, *each[1:4])
    )
    info = {
        "interference_w": each.interference_w.max(axis=0),
        "power_w": each.power_w.max(axis=0),
        "beamformers": each.beamformers.sum(axis=0),
        "mean_interference_w": mean_interference_w,
        BY_PERIOD: np.concatenate([each.interference_w, each.power_w[..., None]], axis=2).swapaxes(0, 1),
    }
    return by_decoding, by_stream, (info, np.column_stack([mean_interference_w, mean_power_w]))


def portions_of(
    objective: Objective,
    table: Table,
    by_stream: np.ndarray,
    spent: np.ndarray,
    weights: np.ndarray,
    guess: np.ndarray | None = None,
) -> np.ndarray:
    """[B, L, S]: each SU's portion of each stream's rate. `guess` holds metrics that a climb reached."""
    owners = table.decodings.owners
    portions = owners * by_stream[:, None]
    if len(table.shared):
        portions[:, :, table.shared] = 0.0
        shared = Shared(portions.sum(axis=2), by_stream[:, table.shared], owners[:, table.shared] > 0)
        metrics = np.concatenate([shared.own if guess is None else guess[:, : len(owners)], spent], axis=1)
        kind = type(objective) if is_shipped(type(objective)) else Objective  # A parent's rule need not hold.
        portions[:, :, table.shared] = kind.share(objective, shared, metrics, weights)
    return portions


def measure(
    scheme: Scheme,
    objective: Objective,
    effective: EffectiveSlots,
    slots: Slots,
    beams: np.ndarray,
    enforce: int,
    guess: np.ndarray | None = None,
) -> Measured:
    """What beams yield, with shared streams shared out. `guess` holds metrics that a climb reached."""
    table, sizes = effective.table, effective.sizes
    by_decoding, by_stream, (info, spent) = _over_periods(effective, slots, beams, enforce)
    portions = portions_of(objective, table, by_stream, spent, effective.weights, guess)
    su_rates = portions.sum(axis=2)
    info = (
        {"sum_rate": (su_rates * effective.weights).sum(axis=1), "su_rates": su_rates}
        | info
        | scheme.info(table.access, portions)
    )
    if sizes.n_eve:
        eves, info["eve_rates"] = (
            table.users - sizes.n_su - sizes.n_limited,
            np.zeros((len(beams), sizes.n_eve, table.n_streams)),
        )
        info["eve_rates"][:, eves[eves >= 0], table.decodings.streams[eves >= 0]] = by_decoding[:, eves >= 0]
    return info, np.concatenate([su_rates, spent], axis=1)
