"""Independent views."""

import math
from collections.abc import Mapping

import attrs

from clic.plugin import RhoUpdater, hookimpl
from clic_plugins.rho.fixed import ConstantRho


@attrs.frozen
class Independent(ConstantRho):
    """The limit of large rho: each view is a Dirichlet process mixture of its own. rho is stored as inf."""

    value = math.inf


@hookimpl
def clic_plugins() -> Mapping[str, type[RhoUpdater]]:
    return {"independent": Independent}
