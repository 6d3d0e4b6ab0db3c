"""The shear stress on the true wall of a part."""

import numpy as np
from scipy.spatial import KDTree

from ...geometry.points import Array, unit
from ..grid.box import batches
from ..grid.crossings import crossings
from ..samples.tubes import Tubed

#: The fit takes this many nodes, around a point that is DEPTH cells into the fluid. Their weights
#: fall off over WIDTH cells.
NODES, DEPTH, WIDTH = 32, 1.0, 1.5
#: The wall is sampled about this many cells apart, or more closely if that gives too few points.
APART, POINTS = 2.0, 2000


class Shear:
    """For the `velocity` at all nodes, in the cells' units.

    Near each point of the wall, the velocity is fitted as y (a + b y + c·t), for the distance y
    from the wall and the place t along it. The shear is the part of a that lies along the wall.
    """

    def __init__(self, tubed: Tubed, velocity: Array) -> None:
        self._tubed, self._velocity = tubed, velocity
        vertices, is_near = tubed.whole.vertices, tubed.chambers == 0
        for port in range(len(tubed.part.caps)):
            is_near |= (tubed.chambers == port + 1) & (tubed.beyond_port(vertices, port) < 2)
        self._nodes = np.flatnonzero(is_near)
        self._tree = KDTree(vertices[self._nodes], balanced_tree=False)

    def at(self, points: Array, normals: Array) -> Array:
        """At points of the wall, with its outward normals, all in the part's own axes."""
        tubed = self._tubed
        points, inward = tubed.to_grid(points), -normals @ tubed.axes.T
        slopes = np.empty_like(points)
        for batch in batches(len(points), 2**13):
            slopes[batch] = self._slopes(points[batch], inward[batch])
        return (slopes - inward * np.einsum("pi,pi->p", slopes, inward)[:, None]) @ tubed.axes

    def mean_and_max(self) -> Array:
        """Of its size. The ranks share the work."""
        tubed, wall = self._tubed, self._tubed.part.wall
        apart = min(APART * tubed.spacing, (tubed.part.wall_area / POINTS) ** 0.5) / tubed.spacing
        corners, normals = tubed.to_grid(wall.vertices)[wall.triangles], unit(wall.area_vectors)
        slants, totals, greatest = np.abs(normals @ tubed.axes.T), np.zeros(2), 0.0
        for axis in range(3):
            # Each triangle is sampled by the lines that meet it most squarely.
            rows = np.flatnonzero(slants.argmax(axis=1) == axis)
            share = slice(tubed.comm.rank, None, tubed.comm.size)
            points, crossed = (each[share] for each in crossings(corners[rows] / apart, axis))
            shear = self.at(tubed.from_grid(apart * points), normals[rows[crossed]])
            sizes, areas = np.linalg.norm(shear, axis=1), 1 / slants[rows[crossed], axis]
            totals += areas @ sizes, areas.sum()
            greatest = max(greatest, sizes.max(initial=0))
        force, area = tubed.comm.allreduce(totals)
        return np.array([force / area, max(tubed.comm.allgather(greatest))])

    def _slopes(self, points: Array, inward: Array) -> Array:
        distances, found = self._tree.query(points + DEPTH * inward, min(NODES, len(self._nodes)))
        nodes = self._nodes[found]
        distinct, places = np.unique(nodes, return_inverse=True)
        steps, normals = self._tubed.to_wall(distinct)
        heights = -np.einsum("ni,ni->n", steps, normals)[places]
        # Nodes in the solid do not count, nor do those of another wall, as across a thin plate.
        facing = np.maximum(np.einsum("pni,pi->pn", normals[places], inward), 0)
        weights = (facing**2 + 1e-3) * np.exp(-((distances / WIDTH) ** 2))
        weights[heights < 0] = 0
        feet = (self._tubed.whole.vertices[distinct] + steps)[places] - points[:, None]
        terms = np.dstack([np.ones_like(heights), heights, feet]) * heights[..., None]
        weighted = (weights[..., None] * terms).swapaxes(1, 2)
        # This holds the terms that the nodes leave open, such as that of c across the wall.
        damping = np.diag([1e-9, 1e-3, 0.05, 0.05, 0.05])
        return np.linalg.solve(weighted @ terms + damping, weighted @ self._velocity[nodes])[:, 0]
