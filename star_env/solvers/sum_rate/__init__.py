"""The beamformers of the weighted sum rate under SDMA: the fast path of every default step."""
