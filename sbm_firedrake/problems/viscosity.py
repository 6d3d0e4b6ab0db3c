"""The viscosity: its check, and one that depends on the shear rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake
import numpy as np
import ufl
from mpi4py import MPI

from ..bridge import assembly
from ..bridge.sampling import discontinuous_family
from ..domain.data import as_ufl, on_active_mesh
from ..domain.surrogate import SurrogateDomain
from ..forms.navier_stokes import shear_rate
from ..forms.terms import work_of
from ..runtime.errors import InputError

#: The shear rate that a law sees is at least this share of the typical one.
LEAST = 1e-6


def check_viscosity(viscosity: Any, mesh: Any, degree: int) -> None:
    if isinstance(viscosity, firedrake.Constant):
        values = viscosity.values()
    else:
        samples = firedrake.FunctionSpace(mesh, discontinuous_family(mesh), degree)
        values = firedrake.Function(samples).interpolate(viscosity).dat.data_ro
    here = np.where(np.isfinite(values), values, -np.inf).min(initial=np.inf)
    if (lowest := mesh.comm.allreduce(here, MPI.MIN)) <= 0:
        found = f"is as low as {lowest:g}" if np.isfinite(lowest) else "is NaN or infinite"
        raise InputError(f"The viscosity {found}. Give one that is above zero in all the fluid.")


@dataclass(frozen=True)
class GeneralisedNewtonian:
    """The viscosity is ``law(rate)``, which builds UFL from the shear rate √(2 D:D)."""

    law: Callable[[Any], Any]


class Rheology:
    """A law on a domain, with the Constants that it has now, or with live ones."""

    def __init__(self, fluid: GeneralisedNewtonian, domain: SurrogateDomain, freeze: bool) -> None:
        self._domain, self._rate = domain, firedrake.Constant(1)
        what = "law of the viscosity"
        try:
            law = fluid.law(self._rate)
        except (TypeError, AttributeError, ValueError) as error:
            raise InputError(
                f"The {what} failed ({error}). Give a function that builds UFL from the shear "
                "rate, with Firedrake's sqrt, exp and max_value, and not NumPy's or Python's."
            ) from error
        self._law = on_active_mesh(as_ufl(law, domain, (), what), domain, freeze, keep=self._rate)
        self._least, self._typical = firedrake.Constant(0), firedrake.Constant(1)
        self.set_typical_rate(1)

    def viscosity(self, u: Any) -> Any:
        least = firedrake.Constant(self._least)
        return ufl.replace(self._law, {self._rate: shear_rate(u, least)})

    def blended(self, u: Any, share: Any) -> Any:
        """It goes from the typical viscosity to the law's, as `share` goes from zero to one."""
        law = ufl.replace(self._law, {self._rate: shear_rate(u, self._least)})
        return self._typical * (law / self._typical) ** share

    def adapt_to(self, u: firedrake.Function) -> float:
        """Take the typical shear rate from this flow. Return by what factor the viscosity moves."""
        before, rate = float(self._typical), np.sqrt(self._mean(shear_rate(u, 0) ** 2))
        if rate > 0:
            self.set_typical_rate(rate)
        return max(before / float(self._typical), float(self._typical) / before)

    def set_typical_rate(self, rate: float) -> None:
        self._rate.assign(rate)
        if not 0 < (viscosity := self._mean(self._law)) < np.inf:
            raise InputError(
                f"The viscosity is {viscosity:g} at a shear rate of {rate:.3g}. Give a law that is "
                "finite and above zero."
            )
        self._typical.assign(viscosity)
        self._least.assign(LEAST * rate)

    def _mean(self, value: Any) -> float:
        dx, one = self._domain.dx(degree=4), firedrake.Constant(1)
        return assembly.assemble(work_of, value, one, dx) / assembly.assemble(work_of, one, one, dx)
