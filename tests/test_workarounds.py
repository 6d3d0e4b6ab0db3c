"""A failure of a test named "still needed" means that its workaround can go."""

import firedrake as fd
import gem
import numpy as np
import ufl
from cases import mesh_of, square
from firedrake.petsc import PETSc

from sbm_firedrake import workarounds
from sbm_firedrake.petsc import clear_product


def test_comparing_the_types_of_literals_is_still_needed():
    indices, floats = gem.Literal([0, 1], dtype=gem.uint_type), gem.Literal([0, 1])
    assert workarounds.upstream_literal_is_equal(indices, floats)
    assert indices != floats


def test_declaring_a_mesh_affine_is_still_needed():
    assert not workarounds.upstream_jacobian_is_constant(fd.JacobianInverse(square(1)))


def test_other_meshes_do_not_reuse_affine_kernels():
    affine, distorted = square(4), mesh_of("distorted", 4)
    workarounds.declare_affine(affine)
    for mesh in (affine, distorted):
        x = fd.SpatialCoordinate(mesh)
        u = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(x[0] ** 2)
        assert np.isclose(fd.assemble((u.dx(0, 0) - 2) ** 2 * fd.dx(degree=4)), 0)


def test_skipping_the_expansion_of_a_cached_form_is_still_needed(monkeypatch):
    expansions, preprocess = [], ufl.algorithms.preprocess_form
    v = fd.TestFunction(fd.FunctionSpace(square(2), "CG", 1))
    for assemble in (fd.assemble, workarounds.assemble_directly):
        assemble(v.dx(0) * fd.dx)
    monkeypatch.setattr(
        ufl.algorithms, "preprocess_form", lambda *a: expansions.append(a) or preprocess(*a)
    )
    ours = workarounds.assemble_directly(v.dx(0) * fd.dx)
    assert not expansions
    assert np.allclose(fd.assemble(v.dx(0) * fd.dx).dat.data, ours.dat.data) and expansions


def test_leaving_the_facets_out_of_the_sparsity_is_still_needed():
    space = fd.FunctionSpace(square(2), "CG", 1)
    product = fd.TrialFunction(space) * fd.TestFunction(space)
    form = product * fd.dx + product * fd.ds
    ours, theirs = workarounds.assemble_directly(form), fd.assemble(form)
    assert len(ours.M.sparsity.rcmaps[0, 0]) < len(theirs.M.sparsity.rcmaps[0, 0])
    assert np.allclose(ours.M.values, theirs.M.values)


def test_wrapping_maij_is_still_needed():
    assert not hasattr(PETSc.Mat, "createMAIJ")
    matrix = PETSc.Mat().createAIJ((1, 2), csr=([0, 2], [0, 1], [2.0, 3.0]), comm=PETSc.COMM_SELF)
    repeated = workarounds.repeat_for_components(matrix, 2)
    x, y = repeated.createVecs()
    x.array[:] = 1, 10, 100, 1000
    repeated.mult(x, y)
    assert y.array.tolist() == [302, 3020]
    assert repeated.getRefCount() == 1


def test_wrapping_the_clearing_of_products_is_still_needed():
    assert not [name for name in dir(PETSc.Mat) if "product" in name.lower()]
    matrix = PETSc.Mat().createAIJ((1, 1), csr=([0, 1], [0], [2.0]), comm=PETSc.COMM_SELF)
    product = matrix.ptap(matrix)
    assert matrix.getRefCount() > 1
    clear_product(product)
    assert matrix.getRefCount() == 1 and product[0, 0] == 8
