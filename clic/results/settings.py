"""A run's settings, read from its header without its plugins."""

from typing import Any

from clic.store.header import Header, Source


def heading(source: Source) -> str:
    header, coords = source.header, source.header.layout.coords
    settings, views, draws = header.settings, len(coords["view"]), min(source.counts)
    dependence = header.descriptions.get("dependence", "Product()")
    prior = "" if dependence == "Product()" else f"dependence {dependence}, "
    prior += "" if has_one_partition(header) else f"rho {header.descriptions['rho']}, "
    return (
        f"CLIC fit of {len(coords['entity']):,} entities in {views} view{'s' * (views > 1)}: "
        f"{settings.chains} chain{'s' * (settings.chains > 1)} of {draws:,} draw{'s' * (draws != 1)}\n"
        f"{prior}schedule {header.descriptions['schedule']}, "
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


def numbers(header: Header) -> dict[str, int]:
    """The views that have a set number of clusters, with that number."""
    return {name: k for name, k in _by_view(header.chosen_model, "clusters", None).items() if isinstance(k, int)}


def chosen_numbers(header: Header) -> list[str]:
    """The views whose number of clusters was left to the data."""
    asked = _by_view(header.model, "clusters", None)
    is_given = has_one_partition(header) and any(isinstance(each, int) for each in asked.values())
    return [view for view in numbers(header) if not (is_given or isinstance(asked[view], int))]


def has_one_partition(header: Header) -> bool:
    return bool(header.descriptions.get("one_partition"))


def about_powers(header: Header) -> list[str]:
    lowered = [repr(view) for view, power in powers(header).items() if power < 1]
    if not lowered or len(powers(header)) == 1 or has_one_partition(header):
        return []
    return [
        f"The power below 1 in view{'s' * (len(lowered) > 1)} {', '.join(lowered)} overstates the agreement between "
        "views: it widens the clusters, so that the prior pulls entities into line. Do not report these Rand indices "
        'or ARIs. Fit again with power=1 and clusters="auto", or with clusters set to the number found here.'
    ]
