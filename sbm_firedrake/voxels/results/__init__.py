"""Fields, files and pictures of a flow on the cells."""
