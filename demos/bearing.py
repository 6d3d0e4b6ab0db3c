"""An eccentric bearing: a shaft spins in a fixed housing. Neither is meshed."""

from firedrake import RectangleMesh
from firedrake.petsc import PETSc
from reference import BEARING_FORCE, BEARING_TORQUE

import sbm_firedrake as sbm

mesh = RectangleMesh(64, 64, 1.1, 1.13, originX=-1.12, originY=-1.09, quadrilateral=True)
# The parts of a combined shape keep their names.
oil = sbm.Ball((0, 0), 1, name="housing") - sbm.Ball((0.25, 0), 0.4, name="shaft")
domain = sbm.SurrogateDomain(mesh, fluid=oil)

# The oil is enclosed, which needs no special care.
spin = sbm.Velocity(lambda x: (-x[1], x[0] - 0.25))
solution = sbm.StokesProblem(domain, element="Q3/Q2", bcs={"shaft": spin}).solve()

force = solution.force("shaft", corrected=True)
torque = solution.torque("shaft", about=(0.25, 0), corrected=True)
PETSc.Sys.Print(f"force   {force[1]:.7f} upward, against {BEARING_FORCE[1]:.7f}")
PETSc.Sys.Print(f"torque {torque:.7f}, against {BEARING_TORQUE:.7f}")

# The resistance matrix answers for every rigid motion at once. Its last column is minus the above.
PETSc.Sys.Print(sbm.resistance(domain, "shaft").matrix.round(3))
solution.plot("output/bearing.png")
