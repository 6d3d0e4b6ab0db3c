"""Where the bodies are: as poses for the user, and as a state for the integrator."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.points import Array
from ...runtime.errors import InputError


class Pose(NamedTuple):
    """Where a body is, and how it has turned since the start.

    Attributes
    ----------
    centre
        The centroid. On a periodic mesh it is not wrapped.
    angle
        The turn as a number, with whole turns, or in 3D as a rotation vector.
    rotation
        The matrix of the turn.
    """

    centre: Array
    angle: Any
    rotation: Array


def state_of(poses: Mapping[str, Pose], starts: Mapping[str, Array]) -> Array:
    """A row for each body: its centroid, and its angle or its quaternion.

    A body with no pose is at its start.
    """
    dimension = len(next(iter(starts.values())))
    if not isinstance(poses, Mapping) or not all(
        name in starts and isinstance(pose, Pose) and np.shape(pose.centre) == (dimension,)
        for name, pose in poses.items()
    ):
        raise InputError(
            f"The initial poses are {poses!r:.60}. Give those that a trajectory of these bodies "
            "yielded."
        )
    rows = []
    for name, start in starts.items():
        centre, angle, rotation = poses.get(name, (start, 0, np.eye(dimension)))
        turn = angle if dimension == 2 else Rotation.from_matrix(rotation).as_quat()
        rows.append(np.append(centre, turn))
    return np.array(rows)


def poses_of(state: Array, names: list[str]) -> dict[str, Pose]:
    centres, turns = parts_of(state.copy())
    if centres.shape[1] == 2:
        rotations = Rotation.from_rotvec(turns * (0, 0, 1)).as_matrix()[:, :2, :2]
        angles = turns[:, 0].tolist()
    else:
        turned = Rotation.from_quat(turns)
        rotations, angles = turned.as_matrix(), turned.as_rotvec()
    return dict(zip(names, map(Pose, centres, angles, rotations), strict=True))


def rates_of(state: Array, motions: Array) -> Array:
    """How fast the state changes, if the bodies have these velocities and angular velocities."""
    (velocities, spins), turns = parts_of(motions), parts_of(state)[1]
    if velocities.shape[1] == 3:
        axial, scalar = turns[:, :3], turns[:, 3:]
        change = scalar * spins + np.cross(spins, axial), -(spins * axial).sum(axis=1)
        spins = np.column_stack(change) / 2
    return np.hstack([velocities, spins])


def parts_of(rows: Array) -> list[Array]:
    """The linear and the angular columns of states, of their rates, or of motions."""
    return np.split(rows, [2 if rows.shape[1] == 3 else 3], axis=1)
