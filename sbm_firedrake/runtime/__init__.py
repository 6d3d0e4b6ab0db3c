"""What every part needs at run time: errors, checks, PETSc, options and output. No Firedrake."""
