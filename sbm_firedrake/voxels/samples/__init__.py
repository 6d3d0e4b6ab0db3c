"""Scans and packings, as the cells see them."""
