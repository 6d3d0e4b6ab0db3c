"""How well each voxel conducts a flow."""

import numpy as np
from scipy.sparse import csr_array

from ...geometry.image import Image
from ...geometry.points import Array
from ...runtime.presets import Options
from .linear import serial_ksp, solved

#: Differences make a passage of one or two voxels too fast, by about this many voxel².
EXCESS = 0.15
#: This needs about as many steps as the widest pore has voxels across.
SWEEPS: Options = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "ksp_rtol": 1e-2,
    "pc_type": "sor",
}
_WALL, _MIRROR = -1, -2


def conductivities(
    image: Image, walls: Array, drag: float, beyond: Array | None = None
) -> tuple[Array, Array]:
    """For each voxel, its conductivity w and its kind: 0 for solid, 1 for pore, 2 for porous.

    In the pores −Δw + drag w = 1, so w is the velocity in any straight passage. Lengths are in
    shortest sides of a voxel. The other arguments are those of `velocity`.
    """
    unit, is_pore = image.voxel_size.min(), ~image.voxels
    values, kinds = np.zeros(image.shape, np.float32), np.zeros(image.shape, np.uint8)
    if image.porous:
        given = image.permeabilities(0, range(image.shape[0])) / np.float32(unit**2)
        values[:], is_pore = given / (1 + drag * given), is_pore & (given == 0)
        kinds[given > 0] = 2
    kinds[is_pore] = 1
    if is_pore.any():
        slips = np.sqrt(values) if image.porous else None
        w = velocity(is_pore, image.voxel_size / unit, walls, drag, slips, beyond)
        values[is_pore] = w**2 / (w + EXCESS * (1 - drag * w).clip(0))
    return values, kinds


def velocity(
    is_pore: Array,
    sides: Array,
    walls: Array,
    drag: float,
    slips: Array | None = None,
    beyond: Array | None = None,
) -> Array:
    """In the cells that are pores, which have these `sides`.

    The wall lies `slips` inside each of the others. `walls` is (axis, lower or upper), and marks
    the faces of the box to which the fluid sticks. The others are mirrors, except where `beyond`,
    which has one more cell all round, gives a velocity.
    """
    count = int(np.count_nonzero(is_pore))
    numbers = np.full(is_pore.shape, _WALL, dtype=np.int32)
    numbers[is_pore] = np.arange(count, dtype=np.int32)
    numbers = np.pad(numbers, 1, constant_values=np.where(walls, _WALL, _MIRROR))
    slips = None if slips is None else np.pad(np.ascontiguousarray(slips), 1)
    places, strides = np.flatnonzero(numbers >= 0), np.array(numbers.strides) // numbers.itemsize
    offsets, sides = [*-strides, 0, *strides[::-1]], np.array([*sides, np.inf, *sides[::-1]])
    columns = np.column_stack([numbers.take(places + offset) for offset in offsets])
    # With no wall at all, the last term keeps the matrix regular.
    diagonal, load = (
        np.full(count, drag + (0.1 / max(is_pore.shape) / sides.min()) ** 2),
        np.ones(count),
    )
    for column, offset, side in zip(columns.T, offsets, sides, strict=True):
        to_wall = side / 2 + (0 if slips is None else slips.take(places + offset))
        diagonal += (column >= 0) / side**2 + (column == _WALL) / (side * to_wall)
        if beyond is not None:
            rim = np.flatnonzero(column == _MIRROR)
            given = beyond.take(places[rim] + offset)
            diagonal[rim] += (given > 0) / side**2
            load[rim] += given / side**2
    entries, is_used = np.tile(-(sides**-2), (count, 1)), columns >= 0
    entries[:, len(strides)] = diagonal
    starts = np.append(0, np.count_nonzero(is_used, axis=1).cumsum()).astype(np.int32)
    matrix = csr_array((entries[is_used], columns[is_used], starts), (count, count))
    del entries, columns
    ksp = serial_ksp(matrix, "conductivity_", SWEEPS)
    return solved(ksp, load).clip(1e-6)
