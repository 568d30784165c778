"""The telescopic hierarchical Dirichlet process (t-HDP) of Franzolini, De Iorio and Eriksson."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

import attrs

from clic.plugin import Dependence, Urn, as_names, hookimpl


def _as_order(value: Iterable[str] | None) -> tuple[str, ...] | None:
    return None if value is None else as_names(value, "Telescoping.order")


@attrs.frozen
class Telescoping(Dependence):
    """Each view is a hierarchical Dirichlet process whose groups are the clusters of the view before it.

    The first view has one group. A view's rho is the concentration within its groups, and its gamma that of the
    weights that they share.

    Args:
        order: the views' names, first to last. The default is the model's order.
    """

    order: tuple[str, ...] | None = attrs.field(default=None, converter=_as_order)

    def urns(self, views: tuple[str, ...]) -> list[Urn]:
        order = self.order or views
        return [Urn(order[:1]), *(Urn((view,), given=(before,), weighted=False) for before, view in pairwise(order))]


@hookimpl
def clic_plugins() -> Mapping[str, type[Dependence]]:
    return {"telescoping": Telescoping}
