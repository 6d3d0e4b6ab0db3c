"""Gather a block's voxels into the nodes and the links of a network."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array

from ...geometry.points import Array


class Piece(NamedTuple):
    """A node is the voxels of one kind that are joined within a bin, so none crosses a wall.

    Its name is the index of its first voxel in the whole scan, on which all blocks agree.
    """

    names: Array
    pores: Array  # its pore voxels
    ends: Array  # (lower or upper, node): the conductance to its bin's faces across the flow
    links: Array  # (lower or upper, link): names
    conductances: Array

    def within(self, stops: Array, whole: tuple[int, ...]) -> "Piece":
        """The nodes before these voxels, with the links that start from them."""
        nodes, links = (
            (np.transpose(np.unravel_index(names, whole)) < stops).all(axis=1)
            for names in (self.names, self.links[0])
        )
        return Piece(
            *(each[..., nodes] for each in self[:3]), *(each[..., links] for each in self[3:])
        )


class Bins(NamedTuple):
    """Cubes of `size` voxels a side, in a `whole` scan whose flow is along `axis`."""

    size: int
    whole: tuple[int, ...]
    sides: Array  # of a voxel
    axis: int


def piece(conductivities: Array, kinds: Array, corner: Array, bins: Bins) -> Piece:
    """Of voxels that start at this `corner` of a bin."""
    labels, count = _labels(kinds, bins.size)
    index = np.nonzero(labels)
    nodes, weights = labels[index] - 1, conductivities[index].astype(float)
    names = np.full(count, np.iinfo(np.int64).max)
    shifted = tuple(each + first for each, first in zip(index, corner, strict=True))
    np.minimum.at(names, nodes, np.ravel_multi_index(shifted, bins.whole))
    totals = np.bincount(nodes, weights, count)
    centres = np.array([np.bincount(nodes, weights * each, count) / totals for each in index])

    links, conductances, ends = [], [], np.zeros((2, count), np.float32)
    flat = np.ravel_multi_index(index, labels.shape)
    for axis, (place, side) in enumerate(zip(index, bins.sides, strict=True)):
        layer, area = place % bins.size, bins.sides.prod() / side
        # For each voxel, the resistance from its node's centre to its lower and its upper face.
        halves = _lengths(nodes, layer, weights, count, bins.size) * (side / area) / weights
        is_last = place == labels.shape[axis] - 1
        if axis == bins.axis:
            for end, at in enumerate((layer == 0, (layer == bins.size - 1) | is_last)):
                ends[end] = np.bincount(nodes[at], 1 / halves[end, at], count)
        beyond = np.roll(labels, -1, axis)[index] - 1
        below = np.flatnonzero((beyond >= 0) & (beyond != nodes) & ~is_last)
        above = flat.searchsorted(flat[below] + np.prod(labels.shape[axis + 1 :], dtype=int))
        faces = 1 / (halves[1, below] + halves[0, above])
        summed = coo_array((faces, (nodes[below], nodes[above])), (count, count)).tocsr().tocoo()
        # A link that runs askew is longer.
        steps = (centres[:, summed.col] - centres[:, summed.row]) * bins.sides[:, None]
        steps[axis] = np.maximum(steps[axis], side)
        conductances.append(summed.data * steps[axis] / np.linalg.norm(steps, axis=0))
        links.append(names[np.array([summed.row, summed.col])])
    pores = np.bincount(nodes[kinds[index] == 1], minlength=count).astype(np.uint16)
    return Piece(names, pores, ends, np.hstack(links), np.hstack(conductances).astype(np.float32))


def _labels(kinds: Array, size: int) -> tuple[Array, int]:
    """Each voxel's node, from 1 on, and their number. Empty layers keep the bins apart."""
    places = [np.arange(length) + np.arange(length) // size for length in kinds.shape]
    apart = np.zeros([each[-1] + 1 for each in places], dtype=np.uint8)
    apart[np.ix_(*places)] = kinds
    labels, count = ndimage.label(apart == 1)
    if (is_porous := apart == 2).any():
        porous, more = ndimage.label(is_porous)
        labels[is_porous], count = count + porous[is_porous], count + more
    return labels[np.ix_(*places)], count


def _lengths(nodes: Array, layer: Array, weights: Array, count: int, size: int) -> Array:
    """(lower or upper, voxel): the way from the node's centre to that face of the voxel.

    The node's layers are in series, so a narrow one counts for more than one voxel.
    """
    sections = np.bincount(nodes * np.int64(size) + layer, weights, count * size).reshape(-1, size)
    centres = sections @ (np.arange(size) + 0.5) / sections.sum(axis=1)
    resistances = np.divide(1, sections, out=np.zeros(sections.shape), where=sections > 0)
    to_centre = ((centres[:, None] - np.arange(size)).clip(0, 1) * resistances).sum(axis=1)
    upper = (resistances.cumsum(axis=1) - to_centre[:, None]) * sections
    return np.abs([upper - 1, upper]).clip(0.5)[:, nodes, layer]
