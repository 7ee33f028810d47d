"""Finished episodes, and the digests that tell whether they still hold."""
