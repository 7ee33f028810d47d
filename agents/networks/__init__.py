"""Torch modules that respect the problem's symmetries. They know nothing of SB3."""
