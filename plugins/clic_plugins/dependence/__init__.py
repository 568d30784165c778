"""Priors for how the views' labels depend on each other. The guide is docs/dependence.md."""

from clic_plugins.dependence.graph import Graph
from clic_plugins.dependence.product import Product, Shared
from clic_plugins.dependence.telescoping import Telescoping

__all__ = ["Graph", "Product", "Shared", "Telescoping"]
