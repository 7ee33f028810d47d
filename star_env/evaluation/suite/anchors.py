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
