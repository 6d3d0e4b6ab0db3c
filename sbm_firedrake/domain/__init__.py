"""The active cells, their mesh, and the shift d from their boundary to the true one."""
