"""`compare` and `how_many`: how well fits to the same data predict an entity that they have not seen."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from clic.answers.replicates import probing, with_values
from clic.answers.resolutions import HowMany, figures
from clic.compiled.bundle import Bundle
from clic.errors import ClicError, warn
from clic.fit import Fit
from clic.fit import open as reopen
from clic.limits import MAX_COMPONENTS
from clic.model.config import Model
from clic.model.part import Part
from clic.plugin import Table
from clic.results import likelihood, settings
from clic.results.columns import is_long
from clic.results.draws import Draws
from clic.results.likelihood import log_density
from clic.results.progress import steps
from clic.results.sample import Sample
from clic.run.conduct import refit
from clic.run.resolutions import series, varied, warn_if_unsettled
from clic.validation import as_integer

# Whether two fits' densities can be compared: they must be of the same values, and of the same kind.

_MISSING = 0.7310585  # stands for a missing value in a fingerprint


class _Column(NamedTuple):
    """Columns with equal values, for the same entities, have equal fingerprints."""

    fingerprint: float
    name: str
    kind: str
    projection: float


def _as_numbers(column: pd.Series) -> np.ndarray:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy()
    levels = np.asarray(column.cat.categories, object)
    numbers = pd.to_numeric(levels, errors="coerce")
    numbers = np.where(np.isnan(numbers), pd.util.hash_array(levels) / 2**64, numbers)
    return np.append(numbers, np.nan)[column.cat.codes]


def _fingerprints(table: Table, weights: np.ndarray) -> np.ndarray:
    """An entity that lacks a predictor has no density either, so its values count as missing."""
    counted = table.observed() & table.covariates.notna().all(axis=1).to_numpy(bool)
    if table.sparse is not None:
        return (weights * counted) @ table.sparse + _MISSING * weights[~counted].sum()
    columns = (np.where(counted, _as_numbers(column), np.nan) for _, column in table.values.items())
    return np.array([weights @ np.nan_to_num(column, nan=_MISSING) for column in columns])


def _is_continuous(part: Part, params: Bundle) -> bool:
    """Whether the kernel gives a density to values between those that the data hold."""
    rows = np.flatnonzero(part.table.observed())[:20]
    with probing():
        values, found = part.table.take(rows).numbers(), []
        if (values % 1 > 0).any(axis=0).all() and all(len(np.unique(each)) > 5 for each in values.T):
            return True
        for changed in (values, values + 0.37):
            probe = with_values(part, rows, dict(zip(part.table.columns, changed.T, strict=True)))
            found.append(log_density(probe, Bundle(probe.prepared.data), params, 1))
        if not (found[1] > -1e299).any() or not found[1].any() or np.array_equal(found[0], found[1]):
            return False
        with probing():  # A formula for counts, with its factorial, takes fractions but has a pole at -1.
            probe = with_values(part, rows[[0, 0]], dict.fromkeys(part.table.columns, np.array([-0.5, -1])))
            near, at = log_density(probe, Bundle(probe.prepared.data), params, 1)[0]
            return not (near > -1e299 and not at > -1e299)
        return True
    return False


def _is_given_totals(part: Part, params: Bundle) -> bool:
    """Whether the kernel takes each row's total as given. Then a row of zeros is certain."""
    with probing():
        zeros = dict.fromkeys(part.table.columns, np.zeros(1))
        probe = with_values(part, np.flatnonzero(part.table.observed())[:1], zeros)
        return len(zeros) > 1 and abs(log_density(probe, Bundle(probe.prepared.data), params, 1).item()) < 1e-9
    return False


def _kind(part: Part, params: Bundle) -> str:
    """What the kernel gives to the data, in words."""
    if part.prepared.density_of:
        return f"a density of {part.prepared.density_of}"
    if is_long(part.table):
        return "a density of repeated measurements"
    if _is_continuous(part, params):
        return "a density"
    return "probabilities given each row's total" if _is_given_totals(part, params) else "probabilities"


def _columns(fit: Draws, weights: np.ndarray) -> list[_Column]:
    sample, found = Sample(fit._source, 1), []
    for view, parts in enumerate(fit._plan.parts.values()):
        for position, part in enumerate(parts):
            kind, features = _kind(part, next(sample.params(view, position, part))), part.prepared.features
            projection = 0.0
            if part.prepared.density_of and features is not None:
                projection = float(weights @ np.nansum(np.square(features), axis=1))
            prints = zip(_fingerprints(part.table, weights), part.table.columns, strict=True)
            found += [_Column(fingerprint, name, kind, projection) for fingerprint, name in prints]
    return sorted(found)


def _lacking(columns: list[_Column], others: list[_Column]) -> list[str]:
    """The names of the columns whose values `others` have less often."""
    own, theirs = (np.array([each.fingerprint for each in group]) for group in (columns, others))
    low, high = own - 1e-10 * np.abs(own), own + 1e-10 * np.abs(own)
    counts = [np.searchsorted(each, high, "right") - np.searchsorted(each, low) for each in (own, theirs)]
    return [columns[place].name for place in np.flatnonzero(counts[0] > counts[1])]


def require_comparable(fits: Mapping[str, Draws]) -> None:
    (first, base), *rest = fits.items()
    weights = np.random.default_rng(0).uniform(1, 2, len(base._entities)) / len(base._entities)
    own = _columns(base, weights)
    for name, fit in rest:
        opening = f"The densities of the fits {first!r} and {name!r} are not comparable:"
        if len(fit._entities) != len(weights) or (order := base._entities.get_indexer(fit._entities)).min() < 0:
            raise ClicError(
                f"{opening} they are not of the same entities ({len(weights):,} and {len(fit._entities):,} ids). "
                "Fit both to the same data."
            )
        other = _columns(fit, weights[order])
        for holder, lacking in ((first, _lacking(own, other)), (name, _lacking(other, own))):
            if lacking:
                raise ClicError(
                    f"{opening} they do not model the same data. The values of column {lacking[0]!r} in {holder!r} "
                    "are absent, changed or counted less often in the other. Fit both to the same columns, with no "
                    "transformation of your own."
                )
        for one, two in zip(own, other, strict=True):
            if one.kind != two.kind or not np.isclose(one.projection, two.projection, rtol=1e-6, atol=0):
                raise ClicError(
                    f"{opening} for column {one.name!r}, one gives {one.kind} and the other {two.kind}"
                    f"{' of its own' * (one.kind == two.kind)}. Name kernels of one kind for that view, or judge "
                    "each by fit.check()."
                )


# The comparisons.

_MOST_DRAWS, _FEWEST_DRAWS = 1_000, 30
_FEW_FAILURES = 0.01  # the share of entities whose importance weights may be doubtful, with no warning


def _pointwise(fit: Fit, tempered: bool = False) -> np.ndarray:
    return likelihood.pointwise(likelihood.thinned(Sample(fit._source), _MOST_DRAWS), fit._plan, tempered=tempered)


def _leave_one_out(fit: Fit, logs: np.ndarray) -> pd.DataFrame:
    """By Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry).

    Leaving an entity out undoes what it gave the posterior: its likelihood, with the power. It is then judged without.
    """
    undone = _pointwise(fit, tempered=True) if min(settings.powers(fit._source.header).values()) < 1 else logs
    scores, shapes = logs.mean(axis=0), np.zeros(logs.shape[1])
    for entity in steps(np.flatnonzero(np.ptp(undone, axis=0) > 1e-9), "Leaving each entity out"):
        try:
            with np.errstate(all="ignore"):
                weights, shapes[entity] = array_stats.psislw(undone[:, entity])
        except ValueError:  # The largest weights are all equal, so they have no tail to smooth.
            weights = -undone[:, entity]
        scores[entity] = np.logaddexp.reduce(weights + logs[:, entity]) - np.logaddexp.reduce(weights)
    limit = min(0.7, 1 - 1 / np.log10(len(logs)))
    fitted = logsumexp(logs, axis=0) - np.log(len(logs))
    return pd.DataFrame(
        {"elpd": scores, "p_loo": fitted - scores, "doubtful": shapes > limit, "failed": shapes > 1}, fit._entities
    )


def _cross_validate(fit: Fit, folds: pd.Series) -> pd.DataFrame:
    """Each refit keeps the whole fit's kernels, with their centres, scales, projections and powers."""
    own, scores = folds.reindex(fit._entities).to_numpy(), np.empty(len(folds))
    for fold in steps(range(own.max() + 1), "Refitting without each fold"):
        plan, held = fit._plan.subset(np.flatnonzero(own != fold)), np.flatnonzero(own == fold)
        sample = likelihood.thinned(Sample(refit(fit._source.header, plan)), _MOST_DRAWS)
        new = [list(parts) for parts in fit._plan.subset(held).parts.values()]
        scores[held] = logsumexp(likelihood.pointwise(sample, plan, new), axis=0) - np.log(len(sample))
    return pd.DataFrame({"elpd": scores, "p_loo": np.nan, "doubtful": False, "failed": False}, fit._entities)


def _as_fits(fits: Any) -> dict[str, Fit]:
    if not isinstance(fits, Mapping) or isinstance(fits, Fit) or not fits:
        raise ClicError('compare takes fits or their paths by name, as in {"full": one, "diagonal": other}.')
    for name, fit in fits.items():
        if not isinstance(fit, Fit | str | os.PathLike):
            raise ClicError(f"compare takes fits or their paths, but {name!r} is a {type(fit).__name__}.")
    return {name: fit if isinstance(fit, Fit) else reopen(fit) for name, fit in fits.items()}


def compare(fits: Mapping[str, Fit | str | os.PathLike[str]], *, folds: int | None = None) -> pd.DataFrame:
    """Rank fits to the same data by their expected log predictive density, with the labels integrated out.

    Args:
        fits: fits or their paths, by name.
        folds: refit each model this many times, for cross-validation. By default nothing is refitted: leaving one
            entity out is approximated, and a warning says if that fails.

    Returns:
        By name, best first: `elpd` and its standard error `se`; `elpd_diff`, how far it is behind the best, and that
        difference's standard error `dse`; `p_loo`, the effective number of parameters; and `unreliable`, the number
        of entities for which the approximation is doubtful.
    """
    named = _as_fits(fits)
    entities = next(iter(named.values()))._entities
    count = None if folds is None else as_integer(folds, "folds", 2, len(entities))
    for name, fit in named.items():
        if (draws := len(Sample(fit._source))) < _FEWEST_DRAWS:
            raise ClicError(f"The fit {name!r} has {draws} draws, and compare needs {_FEWEST_DRAWS}. Run it longer.")
    require_comparable(named)
    if count is None:
        found = {name: _leave_one_out(fit, _pointwise(fit)).reindex(entities) for name, fit in named.items()}
    else:
        shared = pd.Series(np.random.default_rng(0).permutation(len(entities)) % count, entities)
        found = {name: _cross_validate(fit, shared).reindex(entities) for name, fit in named.items()}

    best, rows = max(found.values(), key=lambda each: each["elpd"].sum())["elpd"], []
    for own in found.values():
        totals = [(each.sum(), each.std(ddof=0) * len(each) ** 0.5) for each in (own["elpd"], best - own["elpd"])]
        rows.append((*totals[0], *totals[1], own["p_loo"].sum(min_count=1), int(own["doubtful"].sum())))
    if failing := [
        f"{own['doubtful'].sum():,} entities in {name!r}"
        for name, own in found.items()
        if own["doubtful"].mean() > _FEW_FAILURES or own["failed"].any()
    ]:
        warn(
            f"The leave-one-out approximation is unreliable (a high Pareto k) for {', '.join(failing)}, which flatters "
            "such a fit. Unless the differences are large, use cross-validation: clic.compare(fits, folds=5)."
        )
    if unsettled := [repr(name) for name, fit in named.items() if not fit.converged]:
        warn(f"The chains of {', '.join(unsettled)} have not converged, so the comparison is rough. See the summary.")
    table = pd.DataFrame(
        rows,
        pd.Index(list(found), name="fit", tupleize_cols=False),
        ["elpd", "se", "elpd_diff", "dse", "p_loo", "unreliable"],
    )
    return table.sort_values("elpd", ascending=False, kind="stable")


def how_many(
    model: Model, data: Any, clusters: int | Iterable[int], views: str | Sequence[str] | None = None, **run: Any
) -> HowMany[Fit]:
    """Fit the model with each number of clusters, and tabulate BIC, elpd, entropy and more. Ctrl-C keeps those done.

    Args:
        clusters: the numbers, such as `range(1, 7)`. One number stands for all from 1 to it.
        views: the views that get each number, all at once. The default is all; the others keep their own setting.
        run: the other arguments of `clic.sample`, but for `path`. If they give no length, each run goes on until its
            chains agree, up to 6,000 sweeps.
    """
    names = varied(model, views)
    if isinstance(clusters, str) or not isinstance(clusters, Iterable):
        clusters = range(1, as_integer(clusters, "clusters", most=MAX_COMPONENTS) + 1)
    if not (numbers := sorted({as_integer(each, "Each number of clusters", most=MAX_COMPONENTS) for each in clusters})):
        raise ClicError("clusters is empty. Give the numbers to compare, as in range(1, 7).")
    if isinstance(draws := run.get("draws"), int) and draws < _FEWEST_DRAWS:
        raise ClicError(f"how_many needs {_FEWEST_DRAWS} draws a chain to compare the fits, not {draws}.")
    # The largest goes first, so that one that the data cannot have is refused before any work.
    changes = {k: {"clusters": k, "components": None} for k in (numbers[-1], *numbers)}
    fits, rows = series(model, data, changes, names, run), []
    for fit in steps(fits.values(), "Comparing the fits"):
        rows.append(figures(fit, names, logs := _pointwise(fit), _leave_one_out(fit, logs)["elpd"]))
    table = pd.DataFrame(rows, pd.Index(list(fits), name="clusters"))
    # A cluster too many has nowhere to settle, so its chains are expected to disagree.
    warn_if_unsettled({k: fit for k, fit in fits.items() if k <= table["bic"].idxmin()}, "clusters =")
    return HowMany(fits, table)
