"""Every task, the paper's system first."""

from .task import Task

DEFAULT = Task("StarCR-v0", "default-v0")
"""The paper's system, with independent phases."""
ACTIVE = Task("StarCR-Active-v0", "active-v0", {"n_elements": 16, "amplifier_gain_db": 20.0})
"""An active surface of 16 elements, which amplify by up to 20 dB."""
BUDGET = Task(
    "StarCR-Budget-v0",
    "budget-v0",
    {"n_elements": 16, "it_window": "episode", "episode_slots": 32},
    test_slots=3200,
)
"""Each PU's limit holds on average over the episode, so interference can be saved for better slots."""
COUPLED = Task("StarCR-Coupled-v0", "coupled-v0", {"surface": "coupled"})
"""The paper's system, on the same channels, with coupled phases."""
EASY = Task(
    "StarCR-Easy-v0",
    "easy-v0",
    {
        "n_elements": 8,
        "n_su": 1,
        "n_pu": 1,
        "sbs_antennas": 1,
        "su_antennas": 1,
        "pu_antennas": 1,
        "reference_gain_db": -24.0,
        "it_limit_dbm": -60.0,
        "observation": "cascaded",
        "episode_slots": 1,
    },
)
"""A small fading task with the cascaded observation, which a stock `MlpPolicy` learns."""
BLIND = Task(
    "StarCR-Blind-v0",
    "blind-v0",
    {
        **EASY.keywords,
        "n_elements": 16,
        "it_limit_dbm": -70.0,
        "su_side": 1,
        "pu_side": 1,
        "speed_mps": 3.0,
        "episode_slots": 64,
        "observation": "pilots",
        "pilot_patterns": 0,
    },
    test_slots=4096,
)
"""No pilot patterns at all: each action is also the next measurement of channels that drift."""
FAIR = Task("StarCR-Fair-v0", "fair-v0", {"objective": "min_rate"})
"""The paper's system, paid by the lowest SU rate."""
HARD = Task(
    "StarCR-Hard-v0",
    "hard-v0",
    {**EASY.keywords, "n_elements": 16, "n_su": 2, "sbs_antennas": 2, "objective": "min_rate"},
)
"""The easy task with twice the elements, and two SUs on two antennas, paid by the lower rate."""
HIGH_SNR = Task(None, "high-snr-v0", {"pbs_interference": "none"})
"""No interference from the PBS, so that the best solution serves both SUs."""
LOOSE_IT = Task(None, "loose-it-v0", {"it_limit_dbm": -60.0})
"""An IT limit that seldom binds."""
MANY_USERS = Task(None, "many-users-v0", {"n_elements": 16, "n_su": 4, "n_pu": 2, "sbs_antennas": 6})
"""Four SUs, on a small surface."""
MEDIUM = Task("StarCR-Medium-v0", "medium-v0", {**EASY.keywords, "n_elements": 16, "it_limit_dbm": -70.0})
"""The easy task with twice the elements, and an IT limit that binds."""
MOBILE = Task(
    "StarCR-Mobile-v0",
    "mobile-v0",
    {"speed_mps": 5.0, "csi_delay_slots": 2, "reconfiguration_cost": 0.5, "observe_coefficients": True},
    test_slots=1024,
)
"""Moving users, stale channels, and a charge for changing the surface."""
NOMA = Task("StarCR-NOMA-v0", "noma-v0", {"objective": "min_rate", "access": "noma"})
"""The lowest SU rate, under non-orthogonal multiple access."""
PILOTS = Task("StarCR-Pilots-v0", "pilots-v0", {"observation": "pilots"})
"""The paper's system, seen only through pilots under 16 fixed settings of the surface."""
PLAIN_RIS = Task(
    "StarCR-PlainRIS-v0",
    "plain-ris-v0",
    {
        "surface": "reflect_only",
        "n_elements": 100,
        "surface_shape": "square",
        "n_su": 3,
        "n_pu": 0,
        "sbs_antennas": 8,
        "su_antennas": 1,
        "noise_dbm": -85.0,
        "ris_position_m": (0.0, 0.0),
        "sbs_position_m": (-100.0, -100.0),
        "user_area_m": ((-35.0, 35.0), (-35.0, -5.0)),
        "user_height_m": -20.0,
        "sbs_ris_exponent": 2.2,
        "ris_user_exponent": 2.2,
        "ris_rician_factor": 10.0,
        "direct_gain_db": -32.6,
        "direct_exponent": 3.67,
    },
)
"""An ordinary, reflecting RIS with no PUs: the downlink of Jiang, Cheng and Yu (arXiv 2009.14404).

Their surface is in the y-z plane and ours in the x-z plane, so their (x, y, z) is our (y, -x, z).
"""
QUEUE = Task(
    "StarCR-Queue-v0", "queue-v0", {"n_su": 4, "traffic": "packets", "episode_slots": 64}, test_slots=6400
)
"""Four SUs with packets that expire, so whom to serve now decides what can be completed later."""
RSMA = Task("StarCR-RSMA-v0", "rsma-v0", {"objective": "min_rate", "access": "rsma"})
"""The lowest SU rate, under rate-splitting multiple access."""
SECRECY = Task("StarCR-Secrecy-v0", "secrecy-v0", {"n_eve": 2})
"""The paper's system with an eavesdropper on each side of the surface, paid by the sum of secrecy rates."""
SENSING = Task(
    "StarCR-Sensing-v0",
    "sensing-v0",
    {"n_elements": 16, "n_pu": 3, "pu_activity": "markov", "episode_slots": 64},
    test_slots=6400,
)
"""The PUs come and go, and are sensed with errors, so lifting a limit is a bet that memory improves."""
STATIC = Task("StarCR-Static-v0", None, {"n_elements": 16, "frozen_seed": 0, "episode_slots": 1})
"""One frozen channel on a small surface, which any policy can learn by heart."""
TRACKING = Task(
    "StarCR-Tracking-v0",
    "tracking-v0",
    {
        "fading": "clarke",
        "speed_mps": 5.0,
        "csi_delay_slots": 2,
        "csi_nmse": 0.001,
        "csi_history": 8,
        "episode_slots": 64,
    },
    test_slots=2048,
)
"""Stale estimates of channels that can be predicted from their past."""
TWO_BITS = Task(None, "two-bits-v0", {"phase_bits": 2})
"""The paper's system, with two bits for each phase."""
