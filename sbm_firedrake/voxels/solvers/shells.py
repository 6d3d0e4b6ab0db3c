"""Functions on arrays, as PETSc matrices and preconditioners."""

from collections.abc import Callable
from typing import Any

from ...geometry.points import Array
from ...runtime.petsc import PETSc

#: Overwrites its second argument with a linear function of its first.
Action = Callable[[Array, Array], None]


class Shell:
    """The Python context of a Mat or a PC."""

    def __init__(
        self, action: Action, description: str = "", view_parts: Callable[[Any], None] | None = None
    ) -> None:
        self._action, self._description, self._view_parts = action, description, view_parts

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._action(x.array_r, y.array_w)

    apply = mult

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  {self._description}\n")
        if self._view_parts is not None:
            self._view_parts(viewer)


def shell_matrix(action: Action, rows: int, columns: int, comm: Any) -> PETSc.Mat:
    sizes = (rows, None), (columns, None)
    matrix = PETSc.Mat().createPython(sizes, Shell(action, "applied without a matrix"), comm=comm)
    matrix.setUp()
    return matrix
