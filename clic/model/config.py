"""The config objects from which a model is composed."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal

import attrs

from clic.errors import ClicError
from clic.limits import MAX_COMPONENTS, MAX_VIEWS
from clic.plugin import Dependence, Kernel, RhoUpdater, resolve
from clic.plugin.dependence import steps_of
from clic.plugin.registry import registered_name
from clic.validation import as_integer, as_names, as_number, checked, positive, require_no_cycle


@attrs.frozen
class GammaPrior:
    """A Gamma(shape, rate) prior for a view's gamma."""

    shape: float = positive(1.0)
    rate: float = positive(1.0)


# Type checkers take a field's argument type from its converter, if that is a named function in `attrs.field`.


def _name(plugin: str) -> Any:
    """A default that the field's converter turns into the plugin, which type checkers cannot see."""
    return plugin


def _as_columns(value: str | int | Iterable[str | int]) -> tuple[str, ...]:
    return as_names(value, "View.columns")


def _as_kernel(value: Kernel | str | None) -> Kernel:
    return resolve("auto" if value is None else value, Kernel)


def _as_rho(value: RhoUpdater | str) -> RhoUpdater:
    return resolve(value, RhoUpdater)


def _as_dependence(value: Dependence | str) -> Dependence:
    return resolve(value, Dependence)


def _as_gamma(value: Any, name: str) -> float | GammaPrior:
    if isinstance(value, GammaPrior):
        return value
    return as_number(value, f"{name}, unless it is a clic.GammaPrior,", positive=True)


def as_power(value: Any, name: str) -> float:
    if not (power := as_number(value, name, positive=True)) <= 1:
        raise ClicError(f"{name} must be above 0 and at most 1, not {value!r}.")
    return power


class _UnaskedAuto(str):
    """The default `clusters`. It lapses if `attrs.evolve` gives the view a kernel, a power or components."""


class _Unsaid:
    """The default of a field that depends on which others were given."""

    def __repr__(self) -> str:
        return "..."


_UNSAID: Any = _Unsaid()


def _as_components(value: Any, name: str) -> int | None:
    return value if value is None or value is _UNSAID else as_integer(value, name, most=MAX_COMPONENTS)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _as_power(value: Any, name: str) -> float | str:
    return value if value is _UNSAID or _is_auto(value) else as_power(value, f'{name}, unless it is "auto",')


def _as_clusters(value: Any, name: str) -> int | str | None:
    return value if _is_auto(value) else _as_components(value, f'{name}, unless it is "auto" or None,')


def _as_known(value: Any, name: str) -> str | None:
    if value is not None and not isinstance(value, str):
        raise ClicError(f"{name} must be the name of a column of the data, not a {type(value).__name__}.")
    return value


def _as_adjust(value: str | Iterable[str] | None) -> tuple[str, ...]:
    return () if value is None or (isinstance(value, list | tuple) and not value) else as_names(value, "View.adjust")


@attrs.frozen
class View:
    """Columns that share one partition.

    Args:
        columns: a name, a pattern such as "mrna_*", or a list of these.
        kernel: a kernel or its registered name. The default chooses from the columns' types and number.
        gamma: the concentration, as a number or a `GammaPrior`. Larger values favour more clusters.
        components: the most clusters that the view can have (the paper's L), or None for no limit. The default is
            20 for an open-ended model with a named kernel, and otherwise None.
        clusters: a number gives a model with exactly that many. "auto" first chooses the number from the data. None
            is the paper's open-ended model. The default is "auto", unless a kernel, a power or components is named.
        power: the view's density is raised to this power, from above 0 to 1; by default 1, the ordinary posterior.
            A lower one finds fewer clusters, and overstates how far the views agree. "auto" chooses it from the data.
        adjust: columns, or other views, whose effect on this view is the same in every cluster, such as a batch.
        known: a column of classes, missing where the class is unknown. Those entities stay in their classes.
    """

    columns: tuple[str, ...] = attrs.field(converter=_as_columns)
    kernel: Kernel = attrs.field(default=_name("auto"), converter=_as_kernel)
    gamma: float | GammaPrior = checked(_as_gamma, 1.0)
    components: int | None = checked(_as_components, _UNSAID)
    power: float | Literal["auto"] = checked(_as_power, _UNSAID, kw_only=True)
    adjust: tuple[str, ...] = attrs.field(default=(), converter=_as_adjust, kw_only=True)
    clusters: int | Literal["auto"] | None = checked(_as_clusters, _UNSAID, kw_only=True)
    known: str | None = checked(_as_known, None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        settle, plain = partial(object.__setattr__, self), registered_name(type(self.kernel)) == "auto"
        if self.clusters is _UNSAID:
            settle("clusters", _UnaskedAuto("auto") if self.components is self.power is _UNSAID else None)
        if self.power is _UNSAID:
            settle("power", 1.0)
        if isinstance(self.clusters, _UnaskedAuto) and not (
            plain and self.power == 1 and self.components in (None, _UNSAID)
        ):
            settle("clusters", None)
        if self.components is _UNSAID:
            settle("components", None if plain or self.clusters else 20)
        if self.clusters and self.power == "auto":
            raise ClicError('power="auto" finds the number of clusters in its own way. Leave it out, or clusters.')
        if isinstance(self.clusters, int) and self.clusters > (self.components or self.clusters):
            raise ClicError(f"View.clusters is {self.clusters}, but components allows only {self.components}.")

    @staticmethod
    def complete_stored(settings: dict[str, Any]) -> dict[str, Any]:
        """Before format 3, every model was open-ended."""
        return {"clusters": None} | settings


def _as_views(value: Mapping[str, View], name: str = "Model.views") -> dict[str, View]:
    if not isinstance(value, Mapping) or not value:
        raise ClicError(f'{name} must map at least one name to a View, as in {{"size": View("mass")}}.')
    as_integer(len(value), "The number of views", most=MAX_VIEWS)
    for key, view in value.items():
        if not isinstance(key, str) or not key or "\0" in key:
            raise ClicError(f"A view's name must be text, not {key!r}.")
        if not isinstance(view, View):
            raise ClicError(f"The view {key!r} must be a clic.View, not {view!r}.")
    require_no_cycle({key: [name for name in view.adjust if name in value] for key, view in value.items()})
    return dict(value)


def common_settings(views: Mapping[str, View]) -> dict[str, Any]:
    """For views that have one partition. What one view says of its clusters holds for all."""
    found = {}
    for setting in ("gamma", "power", "known", "clusters"):
        said = {getattr(view, setting): name for name, view in views.items() if getattr(view, setting) is not None}
        if setting == "clusters" and len(said) > 1:
            said.pop("auto", None)
        if len(said) > 1:
            (one, first), (other, second), *_ = said.items()
            raise ClicError(
                f"Views that share one partition need the same {setting}, but {first!r} has {one!r} and {second!r} "
                f"has {other!r}."
            )
        found[setting] = next(iter(said), None)
    limit = min((view.components for view in views.values() if view.components), default=None)
    return {"clusters": found["clusters"], "components": None if isinstance(found["clusters"], int) else limit}


@attrs.frozen
class Model:
    """Views whose partitions inform each other.

    Args:
        views: one view or more, by name.
        rho: a prior for rho or its registered name. Large rho makes the partitions independent.
        dependence: how the views' labels are tied, or its registered name. The default, `Product`, ties all alike;
            `Graph` and `Telescoping` tie each view to one other, with a rho for each tie; `Shared` gives
            them one partition.
    """

    views: Mapping[str, View] = attrs.field(converter=_as_views)
    rho: RhoUpdater = attrs.field(default=_name("gamma"), converter=_as_rho)
    dependence: Dependence = attrs.field(default=_name("product"), converter=_as_dependence)

    def __attrs_post_init__(self) -> None:
        steps_of(self.dependence, tuple(self.views))
        if self.dependence.one_partition:
            common_settings(self.views)

    def __hash__(self) -> int:
        return hash((frozenset(self.views.items()), self.rho, self.dependence))
