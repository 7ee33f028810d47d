"""The structured actor as kernels: its decisions, and the gradient of its rounds. Tests hold it to torch."""
