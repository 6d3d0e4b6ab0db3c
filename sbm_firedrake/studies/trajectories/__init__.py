"""Move bodies in time, through a fixed background mesh."""
