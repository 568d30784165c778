"""The contract of a dependence prior: how the views' labels are tied to each other."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import attrs

from clic.errors import ClicError
from clic.plugin.registry import Plugin
from clic.validation import as_names, flag, suggest


def _as_views(value: str | Sequence[str]) -> tuple[str, ...]:
    return as_names(value, "Urn.views")


def _as_given(value: str | Sequence[str]) -> tuple[str, ...]:
    return () if value in ((), []) else as_names(value, "Urn.given")


@attrs.frozen
class Urn:
    """One step in drawing an entity's labels: those of `views`, given those of the views `given`.

    Entities that share their labels g in `given` draw from one set of probabilities, whose prior is
    Dirichlet(a * the product of the weights of `views`). Each urn has a rho of its own, with the model's prior.

    Attributes:
        views: the names of the views whose labels it draws, together.
        given: views that earlier urns have drawn.
        weighted: if so, a is rho times the product of the weights of g, as in a row of a product centered Dirichlet
            process. If not, a is rho, as in a hierarchical Dirichlet process.
    """

    views: tuple[str, ...] = attrs.field(converter=_as_views)
    given: tuple[str, ...] = attrs.field(default=(), converter=_as_given)
    weighted: bool = flag(True, kw_only=True)


class Dependence(Plugin):
    """Subclass it with `@attrs.frozen`, and write `urns`. The engine does the sampling."""

    __slots__ = ()
    kind = "dependence"
    has_edges: ClassVar[bool] = True  # whether fits store `edge_rho`
    one_partition: ClassVar[bool] = False  # whether every view has the same labels, which leaves no use for rho

    def urns(self, views: tuple[str, ...]) -> Sequence[Urn]:
        """The steps that draw an entity's labels in these views, in order. Each view is drawn once."""
        raise NotImplementedError


class Step(NamedTuple):
    """An `Urn` that has been checked, with views by position."""

    views: tuple[int, ...]
    given: tuple[int, ...]
    weighted: bool


def steps_of(dependence: Dependence, views: Sequence[str]) -> list[Step]:
    name, names = type(dependence).__name__, tuple(views)
    if type(dependence).urns is Dependence.urns:
        raise ClicError(f"The dependence prior {name} has no method urns; every dependence prior needs one.")
    urns, drawn = dependence.urns(names), set[str]()
    if not isinstance(urns, Sequence) or not all(isinstance(urn, Urn) for urn in urns):
        raise ClicError(f"{name}.urns must return a list of clic.plugin.Urn, not {urns!r}.")
    for urn in urns:
        for view in (*urn.views, *urn.given):
            if view not in names:
                raise ClicError(
                    f"{name} names the view {view!r}, which the model lacks. {suggest(view, names, 'views')}"
                )
        if len(set(urn.given)) < len(urn.given) or not drawn.issuperset(urn.given):
            raise ClicError(f"{name} conditions on {urn.given}. Name each once, after the urn that draws it.")
        for view in urn.views:
            if view in drawn:
                raise ClicError(f"{name} draws the view {view!r} twice. Each view belongs to one urn.")
            drawn.add(view)
    if missing := [view for view in names if view not in drawn]:
        raise ClicError(f"{name} leaves out the view {missing[0]!r}. It must place every view of the model.")
    return [Step(tuple(map(names.index, u.views)), tuple(map(names.index, u.given)), u.weighted) for u in urns]


def edges_of(steps: Sequence[Step]) -> dict[int, int]:
    """The views that label `edge_rho`, each with its step. The first step's first view has only `rho` itself."""
    edges = {view: index for index, step in enumerate(steps) for view in step.views[index == 0 :]}
    return dict(sorted(edges.items()))
