"""The low-order path for scans and packings: one weighted Q1/Q1 cell for each pore voxel."""
