"""The product centered Dirichlet process."""

from collections.abc import Mapping

import attrs

from clic.plugin import Dependence, Urn, hookimpl


@attrs.frozen
class Product(Dependence):
    """All views are tied alike, by one rho: p ~ Dirichlet(rho * q_1 ⊗ ... ⊗ q_V)."""

    has_edges = False

    def urns(self, views: tuple[str, ...]) -> list[Urn]:
        return [Urn(views)]


@hookimpl
def clic_plugins() -> Mapping[str, type[Dependence]]:
    return {"product": Product}
