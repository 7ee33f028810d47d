"""An ordinary, reflecting RIS with no PUs: the downlink of Jiang, Cheng and Yu (arXiv 2009.14404).

Their surface is in the y-z plane and ours in the x-z plane, so their (x, y, z) is our (y, -x, z).
"""

from .task import Task

TASK = Task(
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
