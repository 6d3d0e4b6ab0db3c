"""The functional W of `corrected_works`, with one flow given and the other left open.

It corrects any number of results at once: one solve with the transposed matrix takes the place of a
dual flow for each. So each step of `Fill` and of W is taken backwards here.
"""

import firedrake
import numpy as np

from ..bridge import assembly
from ..forms.gap import mixed_cell_work
from ..forms.terms import work_of
from ..geometry.points import Array
from .correction import InGap, boundary_forces, fitted_forces
from .flow import Flow


def defect(flow: Flow) -> tuple[Array, Array, Array]:
    """W's weights on another flow's velocity and pressure, and on its g at the facets' nodes.

    Nothing but g drives that flow.
    """
    model, facets, cells = flow.model, flow.model.facets, flow.model.facets.cells
    gap = InGap(flow, facets.in_gap(model.viscosity))
    terms = facets.gradient_transposed(-gap.stress, 3)
    if gap.force is not None:
        terms += facets.polynomial_transposed(gap.force * facets.volumes[..., None], 3)
    start, end, bulge = terms[0] - terms[1], terms[1], facets.continuous(4 * (terms[1] - terms[2]))
    expansion = 0 * start
    if model.slipping:
        traction, friction = map(facets.at_points_transposed, boundary_forces(flow, model.slipping))
        end = end + traction
        slip = np.einsum("fnij,fni->fnj", model.slipping.free, facets.continuous(end + friction))
        expansion = facets.continuous(slip)

    gradients = facets.polynomial_transposed(-gap.viscous_stress(gap.mismatch), flow.degree)
    for m, term in enumerate(gradients, start=1):
        term += ((0.5**m - 0.5) * bulge + expansion)[..., None] * facets.d[:, :, None] / m
    velocity = cells.gradient_transposed(facets.series_transposed([*gradients]))
    velocity += facets.series_transposed([start + expansion])
    leaks = facets.polynomial_transposed(np.einsum("...ii->...", gap.derivative), flow.degree)

    v, q = firedrake.TestFunctions(model.space)
    fields = flow.velocity, flow.pressure, v, q, model.viscosity, model.gradient, model.dx
    on_v, on_q = (part.data_ro for part in assembly.assemble(mixed_cell_work, *fields).dat)
    for force, measure in fitted_forces(flow, friction_share=1):
        on_v = on_v + assembly.assemble(work_of, force, v, measure).dat[0].data_ro
    velocities, pressures = (space.collapse() for space in model.space)
    on_q = on_q + cells.values_transposed(facets.series_transposed([*leaks]), pressures)
    return on_v + cells.values_transposed(velocity, velocities), on_q, end
