"""A run's settings, read from its header without its plugins."""

from typing import Any

from clic.store.header import Header, Source


def heading(source: Source) -> str:
    header, coords = source.header, source.header.layout.coords
    settings, views, draws = header.settings, len(coords["view"]), min(source.counts)
    dependence = header.descriptions.get("dependence", "Product()")
    prior = "" if dependence == "Product()" else f"dependence {dependence}, "
    return (
        f"CLIC fit of {len(coords['entity']):,} entities in {views} view{'s' * (views > 1)}: "
        f"{settings.chains} chain{'s' * (settings.chains > 1)} of {draws:,} draw{'s' * (draws != 1)}\n"
        f"{prior}rho {header.descriptions['rho']}, schedule {header.descriptions['schedule']}, "
        f"warmup {settings.warmup:,}, thin {settings.thin}, seed {settings.seed}"
    )


def _by_view(model: Any, setting: str, in_format_1: Any) -> dict[str, Any]:
    return {name: view["settings"].get(setting, in_format_1) for name, view in model["settings"]["views"]["items"]}


def powers(header: Header) -> dict[str, float]:
    """The power to which each view's likelihood was raised."""
    return {name: float(power) for name, power in _by_view(header.chosen_model, "power", 1).items()}


def chosen_powers(header: Header) -> list[str]:
    """The views whose power was left to the data."""
    return [name for name, power in _by_view(header.model, "power", 1).items() if power == "auto"]


def adjusted(header: Header) -> dict[str, list[str]]:
    """The columns that each view is adjusted for."""
    return _by_view(header.chosen_model, "adjust", [])
