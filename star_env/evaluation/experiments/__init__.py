"""Ready-made evaluations, with their figures."""
