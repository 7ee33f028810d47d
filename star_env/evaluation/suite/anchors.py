"""What a version of the suite freezes: its test sets, and the rewards that count as 0 and 1 on each."""

SUITE_NAME = "suite-v0"
ANCHORS: dict[str, tuple[float, float]] = {
    "easy-v0": (1.6932, 3.4644),
    "fair-v0": (0.0813, 0.9860),
    "tracking-v0": (0.3325, 1.5129),
    "budget-v0": (0.3399, 1.2393),
    "queue-v0": (0.0000, 0.3369),
    "default-v0": (0.3199, 4.9860),
    "coupled-v0": (0.3195, 4.6665),
    "high-snr-v0": (8.2197, 17.2508),
    "many-users-v0": (7.2913, 9.2068),
    "two-bits-v0": (0.3197, 4.2144),
}
"""The mean rewards of `random` and of `joint`, from `star-evaluate --test-set NAME --methods random joint`.

They stay as they are if `joint` gets better. Other anchors or tasks would be another version.
"""

REWARDS_V1: dict[str, dict[str, tuple[float, ...]]] = {
    "suite-v1-stock": {
        "easy-v0": (1.6932, 3.4644),
        "medium-v0": (1.1156, 4.5061),
        "hard-v0": (1.5480, 3.2605),
        "budget-v0": (0.7691, 1.3359, 1.4388),
        "queue-v0": (0.3242, 0.3731),
        "sensing-v0": (-0.8236, 4.7822, 4.7822),
    },
    "suite-v1-open": {
        "default-v0": (0.3199, 4.9859),
        "coupled-v0": (0.3195, 4.6674),
        "fair-v0": (0.0813, 0.9860),
        "rsma-v0": (0.0836, 2.3020),
        "secrecy-v0": (0.1953, 3.0774),
        "active-v0": (0.2853, 9.8188),
        "tracking-v0": (0.3325, 4.0773, 5.1868),
        "budget-v0": (0.3399, 1.3359, 1.4388),
        "queue-v0": (0.0000, 0.3731),
        "pilots-v0": (0.3199, 1.4827, 4.9859),
        "blind-v0": (0.8938, 2.4649, 3.3328),
        "sensing-v0": (0.6121, 4.8408, 4.8408),
    },
}
"""The mean rewards that count as 0 and 1, and then any ceiling's, from `python benchmarks/anchors.py`.

versions.py names their methods. They too stay as they are.
"""
