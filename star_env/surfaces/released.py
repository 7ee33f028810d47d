"""The flags by which release 2527c30 knew its surfaces. Its pickles, in SB3 models too, hold them."""

FREE, EQUAL, HALVES, BINARY, OFF = range(5)
FLAGS = {
    "independent": (FREE, False),
    "coupled": (FREE, True),
    "equal_split": (EQUAL, False),
    "equal_split_coupled": (EQUAL, True),
    "conventional": (HALVES, False),
    "mode_switching": (BINARY, False),
    "none": (OFF, False),
}
"""Each one's `split` and `coupled`."""
