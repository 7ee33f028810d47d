"""The parts of the built-in channel model: placement, path loss, line of sight, fading and noise."""
