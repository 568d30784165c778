"""The product centered Dirichlet process, and its limit of one partition."""

from collections.abc import Mapping

import attrs

from clic.plugin import Dependence, Urn, hookimpl


@attrs.frozen
class Product(Dependence):
    """All views are tied alike, by one rho: p ~ Dirichlet(rho * q_1 ⊗ ... ⊗ q_V)."""

    has_edges = False

    def urns(self, views: tuple[str, ...]) -> list[Urn]:
        return [Urn(views)]


@attrs.frozen
class Shared(Product):
    """One partition for all views: every entity has one label, and given it the views are independent.

    It is what `Product` tends to as rho gets small, so a fit reports a rho of 0. The model's `rho` is not used.
    """

    one_partition = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Dependence]]:
    return {"product": Product, "shared": Shared}
