"""Geometric multigrid with the shy patch smoother of Wichrowski and Ajith."""

import warnings
from typing import Any

import firedrake
import numpy as np
from firedrake.mg.interface import assemble_prolongation_aij
from firedrake.mg.utils import get_level
from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import inserted_options
from scipy.sparse import csr_array

from ..bridge.workarounds import repeat_for_components
from ..domain import cells
from ..domain.surrogate import SurrogateDomain
from ..geometry.points import Array
from ..runtime.errors import InputError, ResolutionWarning
from ..runtime.presets import with_mumps
from . import presets
from .preconditioner import Context, Preconditioner
from .subspace import Operator, Subspace, boundary_cells, from_local_rows, transfer_to


def check_hierarchy(domain: SurrogateDomain) -> None:
    hierarchy, level = get_level(domain.background)
    if hierarchy is None or level == 0 or hierarchy.refinements_per_level != 1:
        raise InputError(
            'The "shy-patch" solver needs coarser meshes. Build the domain on '
            'MeshHierarchy(coarse, levels)[-1], or use solver="multigrid", which needs none.'
        )


class ShyPatchPC(Preconditioner):
    """One V-cycle on the MeshHierarchy of the background mesh, for ``problem.solve``.

    Each level is classified and assembled afresh. The transfer is the embedding on the background
    meshes. The cycle is PETSc's PCMG, under the options prefix ``shy_``. ``shy_shyness`` is the
    number of active cells that a vertex needs for a patch, and ``shy_boundary_sweeps`` the number
    of extra sweeps over the patches at the boundary.
    """

    @PETSc.Log.EventDecorator("SBMShyPatchSetUp")
    def initialize(self, pc: PETSc.PC) -> None:
        finest = Operator.of(pc.getOperators()[1], pc)
        context = Context.of(finest.matrix)
        if not (context and context.domain and context.rediscretise):
            raise InputError("ShyPatchPC works only in problem.solve. Use MultigridPC elsewhere.")
        domain, rediscretise = context.domain, context.rediscretise
        check_hierarchy(domain)
        domains = _coarsened(domain)
        if len(domains) == 1:
            raise InputError(
                "No coarser mesh of the hierarchy keeps half of the fluid. Refine further, or use "
                'solver="multigrid".'
            )
        # The coarsest matrix is factorised, so it must be stored in full.
        self._systems = [
            rediscretise(coarse, finest.repeats > 1 and coarse is not domains[0])
            for coarse in domains[:-1]
        ]
        levels = [*(Operator.of(system.matrix, pc) for system in self._systems), finest]

        prefix = f"{pc.getOptionsPrefix() or ''}shy_"
        options = PETSc.Options(prefix)
        shyness = options.getInt("shyness", domain.dimension + 1)
        sweeps = options.getInt("boundary_sweeps", 2)
        self.pc = PETSc.PC().create(comm=pc.comm)
        self.pc.setOptionsPrefix(prefix)
        self.pc.setOperators(levels[-1].matrix)
        self.pc.setType(PETSc.PC.Type.MG)
        self.pc.setMGLevels(len(levels))
        for number, level in enumerate(levels):
            smoother = self.pc.getMGSmoother(number)
            smoother.setOperators(level.matrix)
            if number > 0:
                smoother.setType(PETSc.KSP.Type.RICHARDSON)
                smoother.setTolerances(max_it=1)
                smoother.pc.setType(PETSc.PC.Type.PYTHON)
                smoother.pc.setPythonContext(ShySmoother(level, shyness, sweeps, prefix))
                embedding = _embedding(domains[number - 1], domains[number], level)
                self.pc.setMGInterpolation(number, embedding)
        with inserted_options(
            parameters=with_mumps({"mg_coarse_pc_type": "lu"}), options_prefix=prefix
        ):
            self.pc.setFromOptions()
            self.pc.setUp()

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        self.pc.apply(load, x)

    def parts(self) -> list[Any]:
        return [self.pc]


class ShySmoother:
    """A multiplicative sweep over all patches, and then more over those at the boundary.

    A patch sits at each vertex with at least `shyness` active cells. It holds the unknowns whose
    support lies within those cells. Patches of one colour share no cell, so they are solved as one
    block-diagonal system.
    """

    def __init__(self, operator: Operator, shyness: int, sweeps: int, prefix: str) -> None:
        mesh = operator.space.mesh()
        vertices = cells.entities(mesh, 0)[: mesh.cell_set.size]
        counts = cells.point_array(mesh)
        np.add.at(counts, vertices, 1)
        eligible = cells.agree(mesh, counts, MPI.SUM) >= shyness
        rim = cells.closure_of(mesh, boundary_cells(mesh))
        with inserted_options(parameters={"mat_coloring_type": "greedy"}, options_prefix=""):
            colours = mesh.topology_dm.createColoring(depth=0, distance=1)

        everywhere, at_boundary = [], []
        for colour in colours:
            centres = cells.point_array(mesh)
            centres[colour.indices] = 1
            centres = (cells.agree(mesh, centres, MPI.MAX) > 0) & eligible
            everywhere.append(operator.rows_on(_patch_interiors(mesh, centres)))
            at_boundary.append(operator.rows_on(_patch_interiors(mesh, centres & rim)))
        # In a channel one cell wide, no vertex has a patch.
        uncovered = ~np.any(everywhere, axis=0)

        def subspaces(masks: list[Array]) -> list[Subspace]:
            return [
                Subspace(operator, rows, f"{prefix}patch_", presets.PATCHES)
                for rows in masks
                if mesh.comm.allreduce(int(rows.sum()))
            ]

        self._steps = subspaces([*everywhere, uncovered]) + sweeps * subspaces(at_boundary)

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()
        for step in self._steps:
            step.correct(load, x)


def _patch_interiors(mesh: Any, centres: Array) -> Array:
    """The points whose cells all have the same one of these vertices."""
    owned, size = mesh.cell_set.size, len(centres)
    numbers = np.arange(size) + (mesh.comm.exscan(size) or 0)
    numbers = np.where(centres, cells.agree(mesh, numbers, MPI.MAX), -1)
    of_cell = numbers[cells.entities(mesh, 0)[:owned]].max(axis=1, keepdims=True)
    lowest, highest = cells.point_array(mesh, np.iinfo(int).max), cells.point_array(mesh, -1)
    closure = mesh.cell_closure[:owned]
    repeated = np.repeat(of_cell, closure.shape[1])
    np.minimum.at(lowest, closure.ravel(), repeated)
    np.maximum.at(highest, closure.ravel(), repeated)
    lowest, highest = cells.agree(mesh, lowest, MPI.MIN), cells.agree(mesh, highest, MPI.MAX)
    return (lowest == highest) & (lowest >= 0)


def _coarsened(domain: SurrogateDomain) -> list[SurrogateDomain]:
    """The domains from the coarsest that keeps half of the fluid, to this one."""
    hierarchy, level = get_level(domain.background)
    domains, volume = [domain], firedrake.assemble(1 * domain.dx)
    for coarser in reversed(range(int(level))):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResolutionWarning)
                coarse = SurrogateDomain(hierarchy[coarser], solid=domain.unrepeated)
        except InputError:  # no cell is left
            break
        if firedrake.assemble(1 * coarse.dx) < volume / 2:
            break
        domains.insert(0, coarse)
    return domains


def _embedding(coarse: SurrogateDomain, fine: SurrogateDomain, level: Operator) -> PETSc.Mat:
    """Extend by zero to the coarse background, prolong there, and keep the fine active nodes."""
    degree = level.space.ufl_element().degree()

    def selection(domain: SurrogateDomain) -> tuple[Any, PETSc.Mat]:
        whole = firedrake.FunctionSpace(domain.background, "Lagrange", degree)
        active = firedrake.FunctionSpace(domain.mesh, "Lagrange", degree)
        nodes = domain.restriction.background_nodes(whole, active)
        entries = np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)
        rows = csr_array(entries, shape=(len(nodes), whole.dim()))
        return whole, from_local_rows(rows, whole.node_set.size, whole.comm)

    (coarse_space, from_coarse), (fine_space, from_fine) = selection(coarse), selection(fine)
    background = assemble_prolongation_aij(coarse_space, fine_space).petscmat
    scalar = from_fine.matMult(background).matMult(from_coarse.transpose())
    return repeat_for_components(transfer_to(level, scalar, level.fixed_rows()), level.repeats)
