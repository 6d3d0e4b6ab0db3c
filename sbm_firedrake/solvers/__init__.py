"""PETSc presets and preconditioners. No physics."""
