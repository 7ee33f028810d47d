"""Beamformers by uplink-downlink duality, for the slots in which the first ascents may have fallen short."""
