"""Poisson and Stokes: spaces, conditions and solve()."""
