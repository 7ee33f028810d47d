"""95% intervals for a ratio of sums, over independent samples or over a series in time."""

import math

import numpy as np
from scipy import fft, special

SAMPLES_PER_DEGREE = 4.0
"""A degree of freedom takes this many correlation times."""


def ratio_interval(top: np.ndarray, bottom: np.ndarray, in_order: bool = False) -> tuple[float, float, float]:
    """sum(top) / sum(bottom), and its 95% interval by the delta method.

    With a `bottom` of ones this is the mean and Student's interval.

    Args:
        top, bottom: one value for each sample.
        in_order: the samples are a series in time, so neighbours may be correlated.
    """
    count = len(top)
    if not bottom.sum() > 0:
        return math.nan, math.nan, math.nan
    ratio = float(top.sum() / bottom.sum())
    if count < 2:
        return ratio, math.nan, math.nan
    # The mean's variance is the series' power at frequency zero, which its slowest cosines estimate.
    # All count - 1 of them together give the ordinary sample variance.
    residuals = top - ratio * bottom
    powers = fft.dct(residuals, norm="ortho")[1:] ** 2
    degrees = _degrees_of_freedom(residuals, powers) if in_order else count - 1
    power = max(powers[:degrees].mean(), powers[: degrees + 1].mean())  # One cosine may miss a drift.
    error = math.sqrt(power / count) / bottom.mean()
    reach = float(special.stdtrit(degrees, 0.975) * error)
    return ratio, ratio - reach, ratio + reach


def runs_reach(samples: list[np.ndarray]) -> float:
    """Half of Student's 95% interval for one sample's mean, or of Welch's for the difference of two."""
    if min(map(len, samples)) < 2:
        return math.nan
    variances = np.array([each.var(ddof=1) / len(each) for each in samples])
    degrees = variances.sum() ** 2 / (sum(variances**2 / [len(each) - 1 for each in samples]) + 1e-300)
    return float(special.stdtrit(max(degrees, 1.0), 0.975) * math.sqrt(variances.sum()))


def _degrees_of_freedom(residuals: np.ndarray, powers: np.ndarray) -> int:
    """How many cosines are slow enough to stand for frequency zero: all, unless slow ones are stronger."""
    count = len(residuals)
    bands = 2 ** np.arange(int(math.log2(count)))
    bands = bands[bands < count - 1]
    slow = np.cumsum(powers)[bands - 1]
    excess = (slow / bands) / ((powers.sum() - slow) / (count - 1 - bands) + 1e-300)
    if not (special.fdtrc(bands, count - 1 - bands, excess) < 0.25 / max(len(bands), 1)).any():
        return count - 1
    # The correlation time, by Geyer's rule: add pairs of autocovariances while they are positive. Lag 0
    # is left out, or white noise on top of a slow drift would make the drift look quick.
    covariances = fft.irfft(np.abs(fft.rfft(residuals, 2 * count)) ** 2)[1 : count - 1 + count % 2]
    pairs = np.append(covariances.reshape(-1, 2).sum(axis=1), 0.0)
    time = 1.0 + 4.0 * pairs[: np.argmax(pairs <= 0.0)].sum() / max(pairs[0], 1e-300)
    return max(int(count / (SAMPLES_PER_DEGREE * time)), 1)
