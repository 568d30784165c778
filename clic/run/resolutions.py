"""One model, fitted with several values of a setting; and `resolutions`, in which that is the power."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from clic.answers.resolutions import Resolutions, Setting
from clic.errors import ClicError, ClicWarning, warn
from clic.fit import Fit
from clic.model.config import Model, as_power
from clic.run.api import sample
from clic.run.request import as_seed
from clic.validation import as_names, suggest

_POWERS = (0.3, 0.4, 0.5, 0.65, 0.8, 1.0)
_SWEEPS = 6_000  # a chain, at each power: the highest ones, where chains may never agree, must not take all day


def resolutions(
    model: Model,
    data: Any,
    powers: Iterable[float] = _POWERS,
    *,
    views: str | Sequence[str] | None = None,
    seed: int | None = None,
    **options: Any,
) -> Resolutions[Fit]:
    """Fit the model at several powers, to see how clusters divide as the power rises, and which persist.

    Ctrl-C returns the powers that are finished.

    Args:
        powers: numbers above 0 and at most 1.
        views: the views whose power varies. The default is all; the others keep their own.
        seed: as in `clic.sample`; every power gets the same.
        options: the other arguments of `clic.sample`, but for `path`. If they give no length, each run goes on until
            its chains agree, up to 6,000 sweeps.
    """
    if not isinstance(powers, Iterable) or not (path := sorted({as_power(each, "Each power") for each in powers})):
        raise ClicError(f"powers must be a list of numbers above 0 and at most 1, not {powers!r}.")
    changes = {power: {"power": power} for power in path}
    fits = series(model, data, changes, varied(model, views), options | {"seed": seed})
    warn_if_unsettled(fits, "power")
    return Resolutions(fits)


def varied(model: Model, views: str | Sequence[str] | None) -> tuple[str, ...]:
    """The names of the views whose setting varies."""
    if not isinstance(model, Model):
        raise ClicError(f"This takes a clic.Model and then the data, not a {type(model).__name__}.")
    for name in (names := tuple(model.views) if views is None else as_names(views, "views")):
        if name not in model.views:
            raise ClicError(f"The model has no view {name!r}. {suggest(name, model.views, 'views')}")
    return names


def series(
    model: Model,
    data: Any,
    changes: Mapping[Setting, Mapping[str, Any]],
    views: Sequence[str],
    options: dict[str, Any],
) -> dict[Setting, Fit]:
    """A fit for each change of the views, with one seed and one set of warnings. Ctrl-C returns those finished."""
    if options.get("path") is not None:
        raise ClicError("This makes several fits, and takes no path. Store each with its method save.")
    if all(options.get(name) is None for name in ("draws", "warmup", "thin", "max_sweeps")):
        options["max_sweeps"] = _SWEEPS
    options["seed"] = as_seed(options.get("seed"))
    models = {
        value: attrs.evolve(model, views={**model.views, **{v: attrs.evolve(model.views[v], **own) for v in views}})
        for value, own in changes.items()
    }
    fits: dict[Setting, Fit] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ClicWarning)
        try:
            for value, changed in models.items():
                if not (fit := sample(changed, data, **options)).finished:
                    raise KeyboardInterrupt
                fits[value] = fit
        except KeyboardInterrupt:
            if not fits:
                raise
    fits = dict(sorted(fits.items()))
    for other in (each for each in caught if each.category is not ClicWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    header = next(iter(fits.values()))._source.header
    for note in header.notes:
        warn(note)
    if header.approximate:
        warn(f"The schedule {header.descriptions['schedule']} is approximate: its draws are not from the posterior.")
    if len(fits) < len(changes):
        warn(f"The path was interrupted, and has {len(fits)} of its {len(changes)} fits.")
    return fits


def warn_if_unsettled(fits: Mapping[Setting, Fit], setting: str) -> None:
    if doubtful := [f"{value:g}" for value, fit in fits.items() if not fit.converged]:
        warn(f"The chains do not agree at {setting} {', '.join(doubtful)}, so those fits are rough. Raise max_sweeps.")
