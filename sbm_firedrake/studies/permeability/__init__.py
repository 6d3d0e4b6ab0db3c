"""The permeability of a sample, on either engine."""
