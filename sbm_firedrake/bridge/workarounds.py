"""Everything that stands in for a feature or a fix that Firedrake or petsc4py lacks.

Each item has a test in tests/bridge/test_workarounds.py that fails once it is no longer needed.
"""

import ctypes
import gc
import math
import warnings
from typing import Any

import gem
import numpy as np
import ufl
from firedrake.assemble import _make_global_kernel, get_assembler
from firedrake.petsc import PETSc
from pyop2 import op2
from tsfc.ufl_utils import extract_firedrake_constants

from .sampling import Array
from .sparsity import global_nodes, preallocate

# loopy negates the unsigned indices of a hexahedron's facets, to see if it can simplify a division.
# The overflow only makes it keep the general one.
warnings.filterwarnings("ignore", "overflow .* negative", RuntimeWarning, "loopy.isl_helpers")

upstream_literal_is_equal = gem.Literal.is_equal


def _literal_is_equal(self: Any, other: Any) -> bool:
    """Compare the types too. Otherwise an index table can be swapped for an equal table of
    floats, and facet kernels on hexahedra fail with "Non-integral array indices"."""
    return upstream_literal_is_equal(self, other) and self.dtype == other.dtype


gem.Literal.is_equal = _literal_is_equal

upstream_jacobian_is_constant = ufl.JacobianInverse.is_cellwise_constant


def _jacobian_is_constant(self: Any) -> bool:
    return upstream_jacobian_is_constant(self) or is_declared_affine(self._domain)


ufl.JacobianInverse.is_cellwise_constant = _jacobian_is_constant


def declare_affine(mesh: Any) -> None:
    """Tell UFL that the Jacobian is constant on each cell, which it knows only for simplices.

    The Taylor expansions then hold no derivatives of the Jacobian, and compile several times
    faster. The mesh gets its own signature, so that other meshes do not reuse these kernels.
    """
    upstream = mesh._ufl_signature_data_
    mesh._ufl_signature_data_ = lambda renumbering: (*upstream(renumbering), "affine")


def is_declared_affine(mesh: Any) -> bool:
    return "_ufl_signature_data_" in vars(mesh)


class MovableKernels:
    """A form's kernels, for other data on another mesh. It keeps neither the form nor its mesh.

    Firedrake's assembler takes the data from its form, so it gets a tiny one that lists them.
    """

    def __init__(self, form: ufl.Form, terminals: list[Any]) -> None:
        """`terminals` has the form's Functions and Arguments. Other Constants stay as they are."""
        constants = extract_firedrake_constants(form)
        places = {terminal: i for i, terminal in enumerate(terminals)}
        self._own = [constant for constant in constants if constant not in places]
        places |= {constant: len(terminals) + i for i, constant in enumerate(self._own)}
        self._arguments, self._functions, self._constants = (
            [places[item] for item in items]
            for items in (form.arguments(), form.coefficients(), constants)
        )
        self._kernels = _assembler(form).local_kernels
        # The cells' sparsity holds the facets', which Firedrake would enter all over again.
        self._kinds = tuple(sorted({kernel.kinfo.integral_type for kernel, _ in self._kernels})[:1])

    def matrix(
        self, mesh: Any, terminals: list[Any], cells: bool = True, support: Array | None = None
    ) -> PETSc.Mat:
        """For two spaces that are not mixed, on a pattern that is quicker to make than PyOP2's.

        Without `cells`, it has only the integrals over marked exterior facets. A form with one
        integral may be zero but on the cells or facets with the numbers in `support`.
        """
        assembler = self.assembler(mesh, terminals, has_pattern=False)
        tensor, kind = assembler.allocate(), self._kinds[0]
        if not cells:
            kind = "exterior_facet"
            kept = [pair for pair in assembler.local_kernels if pair[0].kinfo.integral_type == kind]
            assembler.local_kernels, markers = tuple(kept), tuple({marker for _, marker in kept})
            support = mesh.measure_set(kind, markers).owned_indices if kept else np.empty(0, int)
        elif support is not None:
            assembler._parloops = [_restricted(assembler.parloops(tensor)[0], support)]
        test, trial = tensor.ufl_function_spaces()
        rows, columns = (global_nodes(space, kind, support) for space in (test, trial))
        preallocate(tensor.petscmat, rows, columns, test.block_size, trial.block_size)
        return assembler.assemble(tensor=tensor).petscmat

    def assembler(self, mesh: Any, terminals: list[Any], has_pattern: bool = True) -> Any:
        arguments, functions, constants = (
            [[*terminals, *self._own][place] for place in places]
            for places in (self._arguments, self._functions, self._constants)
        )
        listed = 1 + sum(map(_first_entry, functions + constants))
        form = math.prod(map(_first_entry, arguments), start=listed) * ufl.dx(domain=mesh)
        # A form numbers its data by their age, which may now be in another order.
        new_function = [form.coefficients().index(function) for function in functions]
        new_constant = list(map(extract_firedrake_constants(form).index, constants))

        def renumbered(kernel: Any) -> Any:
            info = kernel.kinfo._replace(
                coefficient_numbers=tuple(
                    (new_function[i], parts) for i, parts in kernel.kinfo.coefficient_numbers
                ),
                constant_numbers=tuple(new_constant[i] for i in kernel.kinfo.constant_numbers),
            )
            return kernel._replace(kinfo=info)

        result = _assembler(form, allocation_integral_types=self._kinds if has_pattern else ())
        result.local_kernels = tuple((renumbered(kernel), where) for kernel, where in self._kernels)
        return result


def forget_old_meshes() -> None:
    """Firedrake's meshes are cycles of references, and a cache of its grows with each one."""
    _make_global_kernel.cache.clear()
    gc.collect()


def _assembler(form: ufl.Form, **options: Any) -> Any:
    """Firedrake would first expand the form's derivatives, which the form compiler does anyway."""
    return get_assembler(form, is_base_form_preprocessed=True, mat_type="aij", **options)


def _restricted(loop: op2.Parloop, indices: Array) -> op2.Parloop:
    """Firedrake takes a subset of the facets only from the markers of the mesh."""
    whole = loop.global_kernel
    kernel = op2.GlobalKernel(whole.local_kernel, whole.arguments, subset=True)
    return op2.Parloop(kernel, op2.Subset(loop.iterset, indices), loop.arguments)


def _first_entry(tensor: Any) -> Any:
    return tensor[(0,) * len(tensor.ufl_shape)] if tensor.ufl_shape else tensor


def repeat_for_components(matrix: PETSc.Mat, components: int) -> PETSc.Mat:
    """A view of `matrix` that acts on each of several interleaved components.

    This is MatCreateMAIJ, which petsc4py does not wrap.
    """
    if components == 1:
        return matrix
    petsc, handle = ctypes.CDLL(PETSc.__file__), ctypes.c_void_p()
    integer = ctypes.c_int64 if PETSc.IntType().itemsize == 8 else ctypes.c_int32
    source = ctypes.c_void_p(matrix.handle)
    if code := petsc.MatCreateMAIJ(source, integer(components), ctypes.byref(handle)):
        raise PETSc.Error(code)
    # petsc4py's C interface turns the handle into an object, which takes a reference of its own.
    capsule = PETSc.__pyx_capi__["PyPetscMat_New"]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    capsule_name = name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, capsule_name)
    repeated = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p)(address)(handle)
    repeated.decRef()
    return repeated
