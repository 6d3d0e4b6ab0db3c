"""Bytes to arrays: one small module a format. Each library loads when a file first needs it."""

from .faults import MAX_TRIANGLES, MAX_VOXELS, check_size, naming_the_file
from .images import open_volume
from .surfaces import read_surface, read_triangles
from .volume import Frame, Volume

__all__ = [
    "MAX_TRIANGLES",
    "MAX_VOXELS",
    "Frame",
    "Volume",
    "check_size",
    "naming_the_file",
    "open_volume",
    "read_surface",
    "read_triangles",
]
