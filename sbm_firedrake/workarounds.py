"""Everything that stands in for a feature or a fix that Firedrake or petsc4py lacks.

Each item has a test in tests/test_workarounds.py that fails once it is no longer needed.
"""

import ctypes
from typing import Any

import gem
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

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


def assemble_directly(form: ufl.Form, **options: Any) -> Any:
    """`firedrake.assemble` expands the form's derivatives each time, even if its kernels are
    cached. The form compiler does that anyway, and in 2D it takes as long as the assembly."""
    kinds = {integral.integral_type() for integral in form.integrals()}
    if kinds == {"cell", "exterior_facet"} and len(form.arguments()) == 2:
        # The cells' sparsity holds the facets', which Firedrake would enter all over again.
        options["allocation_integral_types"] = ("cell",)
    return get_assembler(form, is_base_form_preprocessed=True, **options).assemble()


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
