"""The tensors of one cell, which are the same for all. They come from the forms."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import ufl

from ...forms import weighted
from ...geometry.points import Array
from .box import corners

GAUSS = tuple(0.5 + np.array([-1, 1]) / 12**0.5)


class Element(NamedTuple):
    """For θ = τ = 1. The indices a and b count test and trial functions, and i the axes."""

    spacing: Array
    stiffness: Array  # (a, b): ∫ ∇u·∇v
    edge_stiffness: Array  # the same by the trapezium rule, which couples only along edges
    coupling: Array  # (i, a, b): ∫ ∂ᵢp v
    mass: Array  # (a): ∫ v
    slopes: Array  # (i, a): ∫ ∂ᵢq
    #: (face, point, a, value and gradient), at Gauss points. Face 2i + 1 is at the top of axis i.
    on_faces: Array
    inside: Array  # (value and gradient, a, point), at the cell's Gauss points

    @property
    def volume(self) -> float:
        return float(self.spacing.prod())

    @property
    def face_corners(self) -> Array:
        """(face, a): the corners of each face."""
        return np.nonzero(self.on_faces[:, 0, :, 0])[1].reshape(len(self.on_faces), -1)

    @property
    def face_tables(self) -> tuple[Array, Array, Array, Array, Array]:
        """For each face: its corners; the axes along it, and then across; at its Gauss points, the
        values and the slopes along it of its corners' functions; half its signed weight."""
        faces, own = np.arange(len(self.on_faces)), self.face_corners
        axes = np.array([[*np.delete(range(len(self.spacing)), f // 2), f // 2] for f in faces])
        tables = np.array([self.on_faces[face][:, own[face]] for face in faces])
        slopes = np.array([np.moveaxis(tables[f][..., 1 + axes[f, :-1]], -1, 0) for f in faces])
        weights = (faces % 2 - 0.5) * self.volume / self.spacing[faces // 2] / own.shape[1]
        values = np.ascontiguousarray(tables[0, ..., 0])
        return own.astype(np.uint8), axes.astype(np.uint8), values, slopes.copy(), weights


@dataclass(frozen=True)
class _Q1(ufl.AbstractFiniteElement):
    """The element as a symbol. Importing FInAT's would add half a second to each run."""

    dimension: int
    shape: tuple[int, ...]

    sobolev_space, pullback = ufl.H1, ufl.identity_pullback
    embedded_subdegree, embedded_superdegree, sub_elements = 1, 3, ()

    @property
    def cell(self) -> Any:
        return ufl.quadrilateral if self.dimension == 2 else ufl.hexahedron

    @property
    def reference_value_shape(self) -> tuple[int, ...]:
        return self.shape

    def __str__(self) -> str:
        return "Q1"


@cache
def element(spacing: tuple[float, ...]) -> Element:
    sizes, dimension = np.array(spacing), len(spacing)
    space = ufl.FunctionSpace(ufl.Mesh(_Q1(dimension, (dimension,))), _Q1(dimension, ()))
    trial, test = ufl.Coefficient(space), ufl.Coefficient(space)
    axes = [ufl.as_vector(list(row)) for row in np.eye(dimension)]

    def integral(integrand: Any, rule: tuple[float, ...] = GAUSS) -> Array:
        table = _tabulated(np.array(list(itertools.product(rule, repeat=dimension))), sizes)
        rows, columns = np.broadcast_arrays(table[:, :, None], table[:, None, :])
        functions = {test: _function(rows), trial: _function(columns)}
        return integrand((0,) * dimension, functions).mean(axis=0) * sizes.prod()

    force = weighted.drive(trial, 0 * axes[0])
    points = np.array(list(itertools.product(GAUSS, repeat=dimension - 1)))
    return Element(
        sizes,
        integral(weighted.diffusion(trial, test)),
        integral(weighted.diffusion(trial, test), (0.0, 1.0)),
        np.array([-integral(ufl.dot(force, test * axis)) for axis in axes]),
        integral(test)[:, 0].copy(),
        np.array([integral(ufl.dot(axis, ufl.grad(test)))[:, 0] for axis in axes]),
        np.array(
            [
                _tabulated(np.insert(points, face // 2, face % 2, axis=1), sizes)
                for face in range(2 * dimension)
            ]
        ),
        _tabulated(np.array(list(itertools.product(GAUSS, repeat=dimension))), sizes).T.copy(),
    )


def _tabulated(points: Array, sizes: Array) -> Array:
    """(point, a, value and gradient) of the Q1 functions, at points of the unit cube."""
    nodes = corners(len(sizes))
    factors = np.where(nodes, points[:, None], 1 - points[:, None])
    slopes = [
        (2 * nodes[:, axis] - 1) / size * np.delete(factors, axis, 2).prod(axis=2)
        for axis, size in enumerate(sizes)
    ]
    return np.stack([factors.prod(axis=2), *slopes], axis=-1)


def _function(table: Array) -> Callable[..., Array]:
    """What UFL calls to evaluate a function or one of its first derivatives."""
    return lambda x, axes=(): table[..., 1 + axes[0] if axes else 0].copy()
