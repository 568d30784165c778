"""A tree of views, with a product centered Dirichlet process on each edge."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import attrs

from clic import ClicError
from clic.plugin import Dependence, Urn, hookimpl


def _as_edges(
    value: Mapping[str, str] | Sequence[Sequence[str]], name: str = "Graph.parents"
) -> tuple[tuple[str, str], ...]:
    edges = list(value.items()) if isinstance(value, Mapping) else value
    if not (
        isinstance(edges, list | tuple)
        and edges
        and all(isinstance(edge, list | tuple) and [type(view) for view in edge] == [str, str] for edge in edges)
        and len(dict(edges)) == len(edges)
    ):
        raise ClicError(f'{name} must map each child view to its one parent, as in {{"b": "a"}}, not {value!r}.')
    try:
        TopologicalSorter({child: [parent] for child, parent in edges}).prepare()
    except CycleError as error:
        raise ClicError(f"{name} has the cycle {' -> '.join(error.args[1])}. Remove one of its edges.") from None
    if len(roots := sorted({parent for _, parent in edges} - {child for child, _ in edges})) > 1:
        raise ClicError(f"{name} must be one tree, but {roots[0]!r} and {roots[1]!r} both lack a parent. Join them.")
    return tuple(map(tuple, edges))


@attrs.frozen
class Graph(Dependence):
    """Each view depends on the others only through its neighbours, and each edge has a rho of its own.

    The root and its first child are a product centered Dirichlet process. Every other child is drawn given its parent,
    by the conditional distribution of such a process. So on two views this is `Product`.

    Args:
        parents: each child's parent, by the views' names. They must join all the views in one tree.
    """

    parents: tuple[tuple[str, str], ...] = attrs.field(converter=_as_edges)

    def urns(self, views: tuple[str, ...]) -> list[Urn]:
        parent_of = dict(self.parents)
        root, *others = TopologicalSorter({child: [parent] for child, parent in self.parents}).static_order()
        first = next(child for child in parent_of if parent_of[child] == root)
        return [Urn((root, first)), *(Urn((view,), given=(parent_of[view],)) for view in others if view != first)]


@hookimpl
def clic_plugins() -> Mapping[str, type[Dependence]]:
    return {"graph": Graph}
