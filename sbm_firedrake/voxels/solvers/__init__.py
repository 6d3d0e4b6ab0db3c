"""The operators on the cells, and their preconditioners."""
