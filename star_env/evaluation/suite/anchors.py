"""What a version of the suite freezes: its test sets, and the rewards that count as 0 and 1 on each."""

SUITE_NAME = "suite-v0"
ANCHORS: dict[str, tuple[float, float]] = {
    "easy-v0": (0.0, 1.0),
    "fair-v0": (0.0, 1.0),
    "tracking-v0": (0.0, 1.0),
    "budget-v0": (0.0, 1.0),
    "queue-v0": (0.0, 1.0),
    "default-v0": (0.0, 1.0),
    "coupled-v0": (0.0, 1.0),
    "high-snr-v0": (0.0, 1.0),
    "many-users-v0": (0.0, 1.0),
    "two-bits-v0": (0.0, 1.0),
}
"""The mean rewards of `random` and of `joint`, from `star-evaluate --test-set NAME --methods random joint`.

They stay as they are if `joint` gets better. Other anchors or tasks would be another version.
"""
