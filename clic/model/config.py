"""The config objects from which a model is composed."""

from collections.abc import Iterable, Mapping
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


def _as_components(value: Any, name: str) -> int | None:
    return None if value is None else as_integer(value, name, most=MAX_COMPONENTS)


def as_power(value: Any, name: str) -> float:
    if not (power := as_number(value, name, positive=True)) <= 1:
        raise ClicError(f"{name} must be above 0 and at most 1, not {value!r}.")
    return power


class _UnaskedAuto(str):
    """The default kernel's power. It lapses if `attrs.evolve` gives the view another kernel."""


def _as_power_or_auto(value: Any, view: Any) -> float | str:
    if isinstance(value, _UnaskedAuto):
        return value if _has_default_kernel(view) else 1.0
    return "auto" if isinstance(value, str) and value == "auto" else as_power(value, 'View.power, unless it is "auto",')


def _as_adjust(value: str | Iterable[str] | None) -> tuple[str, ...]:
    return () if value is None or (isinstance(value, list | tuple) and not value) else as_names(value, "View.adjust")


def _has_default_kernel(view: Any) -> bool:
    return registered_name(type(view.kernel)) == "auto"


def _default_components(view: Any) -> int | None:
    return None if _has_default_kernel(view) else 20


def _power_field() -> Any:
    converter = attrs.Converter(_as_power_or_auto, takes_self=True)
    return attrs.field(default=_UnaskedAuto("auto"), converter=converter, kw_only=True)


@attrs.frozen
class View:
    """Columns that share one partition.

    Args:
        columns: a name, a pattern such as "mrna_*", or a list of these.
        kernel: a kernel or its registered name. The default chooses from the columns' types and number.
        gamma: the concentration, as a number or a `GammaPrior`. Larger values favour more clusters.
        components: the most clusters that the view can have (the paper's L), or None for no limit. The default is
            None with the default kernel, and otherwise 20.
        power: the view's likelihood is raised to this power, from above 0 to 1. A lower one overlooks more misfit,
            and so finds fewer clusters. "auto" chooses it from the data. The default is "auto" with the default
            kernel, and otherwise 1: the ordinary posterior.
        adjust: columns, or other views, whose effect on this view is the same in every cluster, such as a batch.
    """

    columns: tuple[str, ...] = attrs.field(converter=_as_columns)
    kernel: Kernel = attrs.field(default=_name("auto"), converter=_as_kernel)
    gamma: float | GammaPrior = checked(_as_gamma, 1.0)
    components: int | None = checked(_as_components, attrs.Factory(_default_components, takes_self=True))
    power: float | Literal["auto"] = _power_field()
    adjust: tuple[str, ...] = attrs.field(default=(), converter=_as_adjust, kw_only=True)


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


@attrs.frozen
class Model:
    """Views whose partitions inform each other.

    Args:
        views: one view or more, by name.
        rho: a prior for rho or its registered name. Large rho makes the partitions independent.
        dependence: how the views' labels are tied, or its registered name. The default, `Product`, ties all alike;
            `Graph` and `Telescoping` tie each view to one other, with a rho for each tie.
    """

    views: Mapping[str, View] = attrs.field(converter=_as_views)
    rho: RhoUpdater = attrs.field(default=_name("gamma"), converter=_as_rho)
    dependence: Dependence = attrs.field(default=_name("product"), converter=_as_dependence)

    def __attrs_post_init__(self) -> None:
        steps_of(self.dependence, tuple(self.views))

    def __hash__(self) -> int:
        return hash((frozenset(self.views.items()), self.rho, self.dependence))
