"""Beamformers by uplink-downlink duality, for the slots in which the first climbs may have fallen short."""
