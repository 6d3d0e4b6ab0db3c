"""What leans on Firedrake's internals."""
