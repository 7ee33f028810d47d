"""The SBS's beamformers for given effective channels: for the sum rate, and for any other goal."""
