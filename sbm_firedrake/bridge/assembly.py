"""Assemble a form on any mesh, having built it only on the first.

Firedrake ties a form to its mesh, and each position of a body has a mesh of its own. Building the
form again, only to find its kernels in the cache, takes longer than running them. So a form is
given here as the function that builds it, and that function's inputs.
"""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import firedrake
import ufl
from firedrake.petsc import PETSc
from pyop2.caching import parallel_cache
from ufl.corealg.traversal import unique_post_traversal

from .workarounds import MovableKernels, is_declared_affine


def assembler(build: Callable[..., Any], *inputs: Any) -> Any:
    """Firedrake's assembler for ``build(*inputs)``.

    `build` is a module's own function. It uses no Function but those in its inputs, which include
    a measure, and are UFL, numbers, strings, functions, or containers of those.
    """
    kernels, found = _compiled(build, inputs)
    return kernels.assembler(found.mesh, found.terminals)


def assemble(build: Callable[..., Any], *inputs: Any) -> Any:
    return assembler(build, *inputs).assemble()


def matrix(build: Callable[..., Any], *inputs: Any, **where: Any) -> PETSc.Mat:
    """Neither of its spaces may be mixed. `where` is as for `MovableKernels.matrix`."""
    kernels, found = _compiled(build, inputs)
    return kernels.matrix(found.mesh, found.terminals, **where)


def _compiled(build: Callable[..., Any], inputs: Any) -> tuple[MovableKernels, "_Inputs"]:
    found = _Inputs()
    key = found.key((build, inputs)), found.mesh_key()
    kernels = _kernels(
        found.mesh.comm, key, lambda: MovableKernels(build(*inputs), found.terminals)
    )
    return kernels, found


@parallel_cache(hashkey=lambda comm, key, make: key, get_comm=lambda comm, key, make: comm)
def _kernels(comm: Any, key: Hashable, make: Callable[[], MovableKernels]) -> MovableKernels:
    return make()


class _Inputs:
    """Parts the inputs into their structure, and the Functions, Constants and Arguments in it."""

    def __init__(self) -> None:
        self.mesh: Any = None
        self.terminals: list[Any] = []
        self._numbers: dict[Any, int] = {}

    def mesh_key(self) -> Hashable:
        return self.mesh.ufl_coordinate_element(), is_declared_affine(self.mesh)

    def key(self, item: Any) -> Any:
        if isinstance(item, ufl.core.expr.Expr):
            new = [node for node in unique_post_traversal(item) if node not in self._numbers]
            return tuple(map(self._node, new)), self._numbers[item]
        if isinstance(item, ufl.Measure):
            self.mesh = item.ufl_domain()
            return item.integral_type(), item.subdomain_id(), self.key(item.metadata())
        if dataclasses.is_dataclass(item):
            return type(item), self.key([getattr(item, f.name) for f in dataclasses.fields(item)])
        if isinstance(item, partial):
            return self.key((item.func, item.args, item.keywords))
        if isinstance(item, Mapping):
            return self.key(list(item.items()))
        return tuple(map(self.key, item)) if isinstance(item, tuple | list) else item

    def _node(self, node: Any) -> Any:
        self._number(node)
        if not node._ufl_is_terminal_:
            return type(node), *(self._numbers[operand] for operand in node.ufl_operands)
        if isinstance(node, firedrake.Constant):
            self.terminals.append(node)
            return "constant", node.ufl_shape
        if isinstance(node, ufl.Coefficient | ufl.Argument):
            self.terminals.append(node)
            return node.ufl_element(), node.number() if isinstance(node, ufl.Argument) else None
        if isinstance(node, ufl.classes.MultiIndex):
            fixed = ufl.classes.FixedIndex
            return tuple(str(i) if isinstance(i, fixed) else self._number(i) for i in node)
        if isinstance(node, ufl.classes.Zero):
            return "zero", node.ufl_shape, node.ufl_index_dimensions
        is_named = isinstance(node, ufl.classes.GeometricQuantity | ufl.classes.Label)
        return type(node) if is_named else repr(node)

    def _number(self, item: Any) -> int:
        return self._numbers.setdefault(item, len(self._numbers))
