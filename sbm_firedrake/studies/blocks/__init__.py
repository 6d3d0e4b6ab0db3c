"""The permeability of a scan that is too large for the memory, a block at a time."""
