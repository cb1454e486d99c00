"""This module lists the scheme that emits each family of integration methods."""

from typing import Any

from dsl.codegen.emit.routines import Routines
from dsl.codegen.integrators.collocation import CollocationScheme
from dsl.codegen.integrators.runge_kutta import RungeKuttaScheme
from dsl.codegen.integrators.scheme import Scheme
from dsl.codegen.integrators.taylor import TaylorScheme
from dsl.ir.methods import Collocation, Method, Tableau, TaylorSeries

_SCHEMES: dict[type[Method], type[Scheme[Any]]] = {
    Tableau: RungeKuttaScheme,
    Collocation: CollocationScheme,
    TaylorSeries: TaylorScheme,
}


def scheme_of(routines: Routines) -> Scheme[Any]:
    """Returns the scheme of the method that a kernel is to use."""
    return _SCHEMES[type(routines.plan.method)](routines, routines.plan.method)
