"""A failure of a test named "still needed" means that its workaround can go."""

import firedrake as fd
import gem
import islpy
import numpy as np
import pytest
import ufl
from cases import mesh_of, square
from firedrake.petsc import PETSc
from loopy.isl_helpers import is_nonnegative

from sbm_firedrake.bridge import assembly, workarounds
from sbm_firedrake.runtime.petsc import clear_product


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


def test_moving_kernels_to_another_mesh_is_still_needed(monkeypatch):
    built, expansions, preprocess = [], [], ufl.algorithms.preprocess_form

    def form(f, g, a, b, dx):
        built.append(dx)
        return (a * f.dx(0) + b * g) * dx

    def inputs(n, step):
        """`step` -1 makes the Functions and the Constants in the opposite order."""
        space = fd.FunctionSpace(square(n), "CG", 1)
        f, g = [fd.Function(space), fd.Function(space)][::step]
        a, b = [fd.Constant(0), fd.Constant(0)][::step]
        x, y = fd.SpatialCoordinate(space.mesh())
        return f.interpolate(x), g.interpolate(y), a.assign(n), b.assign(10), fd.dx(space.mesh())

    assert np.isclose(assembly.assemble(form, *inputs(2, 1)), 7)
    fd.assemble(form(*inputs(2, 1)))
    moved = inputs(3, -1)
    monkeypatch.setattr(
        ufl.algorithms, "preprocess_form", lambda *a: expansions.append(a) or preprocess(*a)
    )
    assert np.isclose(assembly.assemble(form, *moved), 8) and len(built) == 2 and not expansions
    assert np.isclose(fd.assemble(form(*moved)), 8) and expansions


def test_forgetting_old_meshes_is_still_needed():
    workarounds.forget_old_meshes()
    for _ in range(3):
        fd.assemble(fd.Constant(1) * fd.dx(square(1)))
    assert len(workarounds._make_global_kernel.cache) == 3


def test_leaving_the_facets_out_of_the_sparsity_is_still_needed():
    space = fd.FunctionSpace(square(2), "CG", 1)
    inputs = fd.TrialFunction(space) * fd.TestFunction(space), fd.dx(space.mesh())

    def form(product, dx):
        return product * dx + product * fd.ds

    ours, theirs = assembly.assemble(form, *inputs), fd.assemble(form(*inputs))
    assert len(ours.M.sparsity.rcmaps[0, 0]) < len(theirs.M.sparsity.rcmaps[0, 0])
    assert np.allclose(ours.M.values, theirs.M.values)


def coupling(u, v, measure):
    def total(w):
        side = w("+") + 2 * w("-") if measure.integral_type() == "interior_facet" else w
        return sum(side) if w.ufl_shape else side

    return total(u) * total(v) * measure


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("kind", ["dx", "ds", "dS"])
@pytest.mark.parametrize("cells", [1, 4])  # one cell leaves ranks empty
def test_our_pattern_gives_firedrakes_matrix(kind, cells):
    mesh = square(cells)
    spaces = fd.VectorFunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "CG", 1)
    for test, trial in (spaces, spaces[::-1]):
        inputs = fd.TrialFunction(trial), fd.TestFunction(test), fd.Measure(kind, domain=mesh)
        ours, theirs = assembly.matrix(coupling, *inputs), fd.assemble(coupling(*inputs)).petscmat
        assert ours.getBlockSizes() == theirs.getBlockSizes()
        for part, expected in zip(ours.getValuesCSR(), theirs.getValuesCSR(), strict=True):
            assert np.allclose(part, expected)


def test_restricting_a_loop_to_some_facets_is_still_needed():
    mesh = square(4)
    space = fd.FunctionSpace(mesh, "CG", 1)
    inputs = fd.TrialFunction(space), fd.TestFunction(space)
    some = assembly.matrix(coupling, *inputs, fd.dS(domain=mesh), support=np.arange(3))
    ones = some.createVecRight()
    ones.set(1)
    # Each side of the integrand is 3 for a constant, and each facet is a quarter long.
    assert (some * ones).sum() == pytest.approx(3 * 9 / 4)
    facets = fd.op2.Subset(mesh.interior_facets.set, np.arange(3))
    with pytest.raises(NotImplementedError, match="only supported with cell integrals"):
        fd.assemble(coupling(*inputs, fd.dS(domain=mesh, subdomain_data=facets)))


def test_hiding_loopys_overflow_is_still_needed():
    with pytest.warns(RuntimeWarning, match="overflow encountered in scalar negative"):
        is_nonnegative(gem.uint_type.type(3), islpy.BasicSet("{[i]}"))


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
