"""The system model of one slot: its sizes, its channels, and the rates and interference that they give."""

from star_env.aliases import moved_names

__getattr__ = moved_names(__name__)
