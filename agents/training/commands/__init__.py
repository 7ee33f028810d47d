"""The command lines of star-train."""
