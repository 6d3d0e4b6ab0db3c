"""Random plane flows past a body, on coarse grids and on a fine one that gives the answer."""

import warnings
from dataclasses import dataclass

import firedrake as fd
import numpy as np

import sbm_firedrake as sbm
from sbm_firedrake.bridge.sampling import cell_values

FLOOR = sbm.HalfSpace((0, 0), (0, 1))


def channel(length, height, quadrilateral):
    """With cells of about this size."""
    counts = round(10 / length), round(4 / height)
    return fd.RectangleMesh(*counts, 6, 4, originX=-4, quadrilateral=quadrilateral)


def rotation(angle):
    """It acts on rows."""
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def oval(rng, power):
    a, b = fd.Constant(rng.uniform(1, 1.2)), fd.Constant(rng.uniform(0.55, 0.9))
    return sbm.LevelSet(lambda x: (x[0] / a) ** power + (x[1] / b) ** power - 1)


def polygon(rng):
    count = rng.integers(3, 6)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.15, 0.15, count)) / count
    return sbm.Polygon(1.1 * np.column_stack([np.cos(angles), np.sin(angles)]))


#: Each is about two wide, and lies around the origin.
SHAPES = {
    "disc": lambda rng: sbm.Ball((0, 0), 1),
    "ellipse": lambda rng: oval(rng, 2),
    "rounded box": lambda rng: oval(rng, 4),
    "peanut": lambda rng: sbm.Ball((-0.4, 0), 0.7) | sbm.Ball((0.5, 0), rng.uniform(0.5, 0.7)),
    "polygon": polygon,
}


@dataclass
class Case:
    """A body in a channel, with a `gap` to its `neighbour`, which is the floor or a disc.

    The `motion` is its velocity and spin, and the `stream` is the inflow's peak.
    """

    body: sbm.Shape
    corners: np.ndarray
    gap: float
    neighbour: sbm.Shape
    motion: np.ndarray
    stream: float
    reynolds: float

    @classmethod
    def random(cls, rng, shape, gap, reynolds, on_floor, moves):
        outline, angle = SHAPES[shape](rng), rng.uniform(0, 2 * np.pi)
        body = outline.rotated(angle)
        corners = getattr(outline, "vertices", np.empty((0, 2))) @ rotation(angle)
        rim = body.closest_point(1.5 * rotation(np.linspace(0, 2 * np.pi, 4000))[0].T)
        down = np.array([0, -1]) if on_floor else rotation(rng.uniform(-1, 1))[0]
        contact = np.array([0, 0 if on_floor else 2])
        offset = contact - gap * down - rim[(rim @ down).argmax()]
        if not on_floor and np.abs(rim[:, 1] + offset[1] - 2).max() > 1.85:
            return cls.random(rng, shape, gap, reynolds, on_floor, moves)
        radius, motion = rng.uniform(0.6, 1), rng.normal(size=3)
        neighbour = FLOOR if on_floor else sbm.Ball(contact + radius * down, radius, name="disc")
        motion *= moves / np.linalg.norm(motion)
        body = body.translated(offset).named("body")
        return cls(body, corners + offset, gap, neighbour, motion, 1.0 - moves, reynolds)

    def coarse_mesh(self, rng, size):
        """A third have triangles."""
        return channel(size * rng.uniform(0.95, 1.05), size, bool(rng.random() < 2 / 3))

    def fine_mesh(self):
        """It is graded towards the body, the gap and the corners."""
        mesh = channel(0.4, 0.4, False)
        while True:
            vertices = cell_values(mesh.coordinates)
            x, sizes = vertices.mean(axis=1), np.ptp(vertices, axis=1).max(axis=1)
            from_body = np.linalg.norm(self.body.closest_point(x) - x, axis=1)
            from_neighbour = np.abs(self.neighbour.level(x))
            wanted = [0.12 + 0.2 * from_body, (from_body + from_neighbour) / 3.5]
            wanted += [(from_body + 2 - np.abs(x[:, 1] - 2)) / 3.5]
            wanted += [0.08 + 0.3 * from_neighbour] * (self.neighbour is not FLOOR)
            wanted += [0.004 + 0.4 * np.linalg.norm(x - corner, axis=1) for corner in self.corners]
            coarse = sizes > np.min(wanted, axis=0)
            coarse &= ~self.body.contains(x) | (from_body < 2 * sizes)
            if not mesh.comm.allreduce(coarse.sum()):
                return mesh
            marks = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
            marks.dat.data_wo[marks.cell_node_map().values[:, 0]] = coarse
            mesh = mesh.refine_marked_elements(marks)

    def solve(self, mesh, **choices):
        u, v, spin, stream = map(fd.Constant, (*self.motion, self.stream))
        bcs = {
            "body": sbm.Velocity(lambda x: (u - spin * (x[1] - 1), v + spin * x[0])),
            1: sbm.Velocity(lambda x: (stream * x[1] * (1 - x[1] / 4), 0)),
            (3, 4): sbm.NoSlip(),
        }
        solid = self.body if self.neighbour is FLOOR else self.body | self.neighbour
        domain = sbm.SurrogateDomain(mesh, solid=solid)
        if self.reynolds:
            return sbm.NavierStokesProblem(domain, self.reynolds / 2, bcs=bcs, **choices).solve()
        return sbm.StokesProblem(domain, bcs=bcs, **choices).solve("direct")

    def loads(self, mesh, **choices):
        """The corrected force and torque, and their estimated errors."""
        with warnings.catch_warnings(action="ignore", category=sbm.ResolutionWarning):
            solution = self.solve(mesh, **choices)
            values = solution.force("body", True), solution.torque("body", (0, 1), True)
            errors = solution.force_error("body"), solution.torque_error("body", (0, 1))
        return np.append(*values), np.append(*errors)

    def answer(self):
        return self.loads(self.fine_mesh(), element="P3/P2")[0]


def with_gap(rng, shape, number):
    """A case, and the sizes of its coarse cells. Its gap is 0.02 to 2 of those, and one in three
    has inertia."""
    sizes = 1 / (rng.uniform(3, 5) * np.geomspace(0.8, 1.25, 4))
    gap = np.exp(rng.uniform(np.log(0.02 * sizes[0]), np.log(2 * sizes[-1])))
    reynolds = rng.uniform(1, 40) * (number % 3 == 2)
    return Case.random(rng, shape, gap, reynolds, number % 2 == 0, number % 4 < 2), sizes


def with_inertia(rng, shape, number):
    """The same for a body in the middle of the channel. One in three moves."""
    sizes = 1 / np.geomspace(2.2, 6, 4) * rng.uniform(0.9, 1.1, 4)
    gap, reynolds = rng.uniform(0.9, 1.1), rng.uniform(5, 40)
    return Case.random(rng, shape, gap, reynolds, True, number % 3 == 2), sizes
