"""Shapes: inside or outside, and the closest point. Arrays in, arrays out."""
