"""The cells of a box, their nodes, their walls and their ghosts."""
