"""The low-order engine: one weighted Q1/Q1 cell for each fluid voxel. No Firedrake."""
