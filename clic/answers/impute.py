"""Missing cells and whole missing views, from the memberships and the stored data.

A cell is a mixture over the clusters. Within each, a factor model predicts it from the row's other columns, its
covariates and the other views, and the errors are spread as that model's errors are on the cells that are there.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd
from scipy import sparse, special

from clic.answers.replicates import predictive
from clic.limits import require_memory
from clic.model.part import Part
from clic.model.rows import as_frame
from clic.plugin import Table
from clic.plugin.kernel import can
from clic.results.columns import dense, encode, leading, moments, some, standardized
from clic.results.progress import steps
from clic.results.sample import Sample
from clic.tables.sparse import sparse_columns

# A factor model for one cluster's columns, with missing values: what a row's other values say of each cell.

_MOST_FACTORS, _MEMBERS_A_FACTOR, _ITERATIONS = 8, 10, 15
_LEAST_NOISE = 1e-4  # as a share of a column's variance


class Factors(NamedTuple):
    """A row is `centre + scale * (loadings @ z + noise)`, with z standard normal and `noise` its variances.

    `inflation` is how much larger the errors of new rows are than those of the rows fitted.
    """

    centre: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray
    noise: np.ndarray
    inflation: np.ndarray

    def _scores(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (row, factor) means and (row, factor, factor) covariances of z, from standardized values."""
        rank, precisions = self.loadings.shape[1], ~np.isnan(values) / self.noise
        covariances = np.linalg.inv(
            np.eye(rank) + (precisions @ _outer(self.loadings)).reshape(len(values), rank, rank)
        )
        return (covariances @ ((np.nan_to_num(values) * precisions) @ self.loadings)[..., None])[..., 0], covariances

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's mean and standard deviation, given the other values of its row but not its own."""
        values = (values - self.centre) / self.scale
        scores, covariances = self._scores(values)
        means, doubts = scores @ self.loadings.T, covariances.reshape(len(values), -1) @ _outer(self.loadings).T
        kept = np.maximum(1 - doubts / self.noise, 1e-9)  # one minus the leverage of a cell that is there
        means = np.where(np.isnan(values), means, values - (values - means) / kept)
        variances = np.where(np.isnan(values), self.noise + doubts, self.noise / kept)
        return self.centre + self.scale * means, self.scale * np.sqrt(variances)

    @property
    def spread(self) -> np.ndarray:
        """Each column's standard deviation, with nothing given."""
        return self.scale * np.sqrt((self.loadings**2).sum(axis=1) + self.noise)


def _outer(rows: np.ndarray) -> np.ndarray:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


def _first_guess(values: np.ndarray, weights: np.ndarray, spread: np.ndarray, rank: int) -> Factors:
    seen = ~np.isnan(values) * weights[:, None]
    counts = seen.sum(axis=0)
    # The data are standardized, so a column that the cluster lacks falls back on the overall mean and spread.
    centre = (seen * np.nan_to_num(values)).sum(axis=0) / np.maximum(counts, 1e-9)
    scatter = (seen * np.nan_to_num(values - centre) ** 2).sum(axis=0)
    scale = np.sqrt((scatter + np.where(counts < 1, 1, spread**2) + 1e-12) / (np.maximum(counts, 1)))
    filled = np.nan_to_num((values - centre) / scale) * np.sqrt(weights / weights.sum())[:, None]
    variances, axes = np.linalg.eigh(filled.T @ filled)
    split = len(variances) - rank
    loadings = axes[:, split:] * np.sqrt(np.maximum(variances[split:] - variances[:split].mean(), 1e-6))
    leverage = np.minimum((rank + 1) / np.maximum(counts, 1), 0.5)
    noise = np.maximum(1 - (loadings**2).sum(axis=1), 0.02)
    return Factors(centre, scale, loadings, noise, np.sqrt((1 + leverage) / (1 - leverage)))


def fit_factors(values: np.ndarray, weights: np.ndarray, spread: np.ndarray) -> Factors:
    """By EM, with each row weighted. `spread`, the usual one within a cluster, counts as one more row."""
    rank = int(min(_MOST_FACTORS, values.shape[1] - 1, weights.sum() // _MEMBERS_A_FACTOR))
    model = _first_guess(values, weights, spread, rank)
    for _ in range(_ITERATIONS if rank else 0):
        scaled = (values - model.centre) / model.scale
        scores, covariances = model._scores(scaled)
        seen, scaled = ~np.isnan(scaled) * weights[:, None], np.nan_to_num(scaled)
        # Regress each column on the factors and a constant. A weak ridge keeps a column with few values tame.
        terms = np.column_stack([scores, np.ones(len(scores))])
        products = _outer(terms) + np.pad(covariances, [(0, 0), (0, 1), (0, 1)]).reshape(len(terms), -1)
        crossed, ridge = (seen * scaled).T @ terms, model.noise[:, None, None] * np.eye(rank + 1)
        slopes = np.linalg.solve((seen.T @ products).reshape(ridge.shape) + ridge, crossed[..., None])[..., 0]
        left = (seen * scaled**2).sum(axis=0) - (slopes * crossed).sum(axis=1)
        noise = np.maximum((left + 0.1) / (seen.sum(axis=0) + 0.1), _LEAST_NOISE)
        # Give the factors unit variance again, which spares most of EM's slow creep (parameter expansion).
        root = np.linalg.cholesky((weights @ products / weights.sum()).reshape(rank + 1, -1)[:-1, :-1])
        model = model._replace(
            centre=model.centre + model.scale * slopes[:, -1], loadings=slopes[:, :-1] @ root, noise=noise
        )
    return model


def usual_spread(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each column's standard deviation within clusters."""
    centres = np.array([moments(values[labels == cluster])[0] for cluster in range(labels.max() + 1)])
    return moments(values - centres[labels])[1]


# Imputation.

_MOST_COLUMNS, _MOST_MEMBERS = 200, 1_000  # in one factor model
_MOST_HELPERS = 12  # principal components of the other views
_LEAST_CHANCE = 0.002  # of a cluster, for a row to count in it
_VALUES_AT_ONCE = 4_000_000


@attrs.frozen(eq=False)
class Imputation:
    """What `Fit.impute` returns. Values that were there stay as they are, and so do covariates.

    Attributes:
        mean, lower, upper: frames like `Fit.data`. A missing category has its likeliest level in `mean`, and stays
            missing in the other two.
        probabilities: for each categorical column with gaps, the (entity, level) probabilities.
    """

    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    probabilities: dict[str, pd.DataFrame]


def _helpers(view: str, tables: Mapping[str, Table]) -> np.ndarray:
    others = [table for name, table in tables.items() if name != view][:_MOST_HELPERS]
    each = min(5, _MOST_HELPERS // max(1, len(others)))
    return np.hstack([leading(tables[view].covariates, 20), *(leading(table, each) for table in others)])


class _Errors:
    """The distribution of one column's standardized errors: those seen, with a normal's tails beyond them."""

    def __init__(self, errors: np.ndarray, weights: np.ndarray) -> None:
        kept = np.flatnonzero(np.isfinite(errors))
        kept = kept[np.argsort(errors[kept])]
        if weights[kept].sum() < 10:
            self.shares = np.linspace(0.0005, 0.9995, 1000)
            self.errors = special.stdtrit(max(2, weights[kept].sum() - 1), self.shares)
            return
        # A new error falls below the i-th of n with the chance i / (n + 1).
        shares = (np.cumsum(weights[kept]) + (1 - weights[kept]) / 2) / (weights[kept].sum() + 1)
        self.errors, self.shares = np.r_[errors[kept[0]] - 1, errors[kept], errors[kept[-1]] + 1], np.r_[0, shares, 1]

    def ends(self, chances: np.ndarray, means: np.ndarray, sds: np.ndarray, level: float) -> np.ndarray:
        """The (2, row) interval of a mixture, from (cluster, row) arrays; by bisection."""
        targets = np.array([(1 - level) / 2, (1 + level) / 2])[:, None]
        own = means + sds * np.interp(targets, self.shares, self.errors)[..., None]
        low, high = np.where(chances > 0, own, np.inf).min(axis=1), np.where(chances > 0, own, -np.inf).max(axis=1)
        mixed = np.flatnonzero((chances > 0).sum(axis=0) > 1)
        for _ in range(18 * bool(len(mixed))):
            middle = (low[:, mixed] + high[:, mixed]) / 2
            shares = np.interp((middle[:, None] - means[:, mixed]) / sds[:, mixed], self.errors, self.shares)
            above = (chances[:, mixed] * shares).sum(axis=1) > targets
            low[:, mixed], high[:, mixed] = (
                np.where(above, low[:, mixed], middle),
                np.where(above, middle, high[:, mixed]),
            )
        return (low + high) / 2


class _Mixture:
    """A factor model for each cluster, of standardized columns."""

    def __init__(self, values: np.ndarray, membership: np.ndarray) -> None:
        spread = usual_spread(values, membership.argmax(axis=1))
        self._models, errors, weights = [], [], []
        for chances in membership.T:
            rows = some(np.flatnonzero(chances > 10 * _LEAST_CHANCE), _MOST_MEMBERS)
            own, weight = (values[rows], chances[rows]) if len(rows) else (values[:1] * np.nan, np.ones(1))
            self._models.append(model := fit_factors(own, weight, spread))
            means, sds = model.predict(own)
            errors.append([(own - means) / sds, (own - model.centre) / model.spread])
            weights.append(weight)
        self._errors, self._weights = np.concatenate(errors, axis=1), np.concatenate(weights)

    def fill(self, values: np.ndarray, membership: np.ndarray, width: int, level: float) -> np.ndarray:
        """(3, row, column): the mean and the interval's ends for the gaps in the first `width` columns."""
        chances = np.where(_LEAST_CHANCE * membership.max(axis=1) < membership.T, membership.T, 0)
        chances /= chances.sum(axis=0)
        means, sds = np.ones((2, len(chances), *values.shape))
        explained = np.zeros(values.shape)
        for model, own, mean, sd in zip(self._models, chances, means, sds, strict=True):
            if (rows := own > 0).any():
                mean[rows], sd[rows] = model.predict(values[rows])
                explained += own[:, None] * (1 - (sd / model.spread) ** 2)
                sd *= model.inflation
        found = np.full((3, len(values), width), np.nan)
        found[0] = np.einsum("kr,krc->rc", chances, means[..., :width])
        for column in range(width):
            # Where the rest of a row explains little, its errors have the shape of the column itself.
            for errors, cells in zip(
                self._errors, (explained[:, column] > 0.3, explained[:, column] <= 0.3), strict=True
            ):
                if len(rows := np.flatnonzero(cells & np.isnan(values[:, column]))):
                    spread = _Errors(errors[:, column], self._weights)
                    found[1:, rows, column] = spread.ends(
                        chances[:, rows], means[:, rows, column], sds[:, rows, column], level
                    )
        return found


def _within_bounds(found: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Keep to what each column can hold: no negative value if it has none, and the range of a short scale."""
    whole = (np.nan_to_num(known) % 1 == 0).all(axis=0)
    least, most = np.fmin.reduce(known), np.fmax.reduce(known)
    is_scale = (whole & (most - least <= 10) & (least > 0)) | (whole & (most <= 1)) | (least == most)
    found = found.clip(np.where(is_scale, least, np.where(least >= 0, 0, -np.inf)), np.where(is_scale, most, np.inf))
    found[1:] = np.where(whole, found[1:].round(), found[1:])
    found[1], found[2] = np.minimum(found[1], found[0]), np.maximum(found[2], found[0])
    return np.where(np.isnan(least), np.nan, found)


def _filled(
    values: np.ndarray, seen: np.ndarray, gaps: np.ndarray, helpers: np.ndarray, membership: np.ndarray, level: float
) -> Iterator[np.ndarray]:
    """(3, gap, column) for each block of columns: the entities at `gaps`, with their missing cells filled."""
    donors = np.flatnonzero(seen)
    likeliest = membership[donors].argmax(axis=1)
    donors = np.concatenate([some(donors[likeliest == k], _MOST_MEMBERS) for k in np.unique(likeliest)])
    both, helpers = values[np.r_[donors, gaps]], standardized(helpers) + 0 * helpers
    blocks = np.array_split(np.arange(values.shape[1]), -(-values.shape[1] // _MOST_COLUMNS))
    for block in steps(blocks, "Imputing blocks of columns"):
        known, wanted = np.split(dense(both[:, block]), [len(donors)])
        wanted[~seen[gaps]] = np.nan
        centre, unit = moments(known)
        unit[unit == 0] = 1
        mixture = _Mixture(np.hstack([(known - centre) / unit, helpers[donors]]), membership[donors])
        given = np.hstack([(wanted - centre) / unit, helpers[gaps]])
        pieces = np.array_split(
            np.arange(len(gaps)), min(len(gaps), 1 + given.size * membership.shape[1] // _VALUES_AT_ONCE)
        )
        found = np.concatenate(
            [mixture.fill(given[rows], membership[gaps[rows]], len(block), level) for rows in pieces], 1
        )
        yield np.where(np.isnan(wanted), _within_bounds(centre + unit * found, known), wanted)


def _sparse_frames(table: Table, gaps: np.ndarray, found: np.ndarray) -> list[pd.DataFrame]:
    placed = sparse.csr_array((np.ones(len(gaps)), (gaps, np.arange(len(gaps)))), (table.shape[0], len(gaps)))
    frames = (
        sparse_columns(table.sparse + placed @ sparse.csr_array(each), table.index, table.columns) for each in found
    )
    return [pd.concat([frame, table.covariates], axis=1) for frame in frames]


def _simulate(
    found: np.ndarray, gaps: np.ndarray, names: list[str], sample: Sample, view: str, parts: list[Part], level: float
) -> None:
    """Where a row has none of a kernel's columns, let the kernel's own simulator speak, if it has one."""
    for position, part in enumerate(parts):
        table, absent = part.table, np.flatnonzero(~part.table.observed()[gaps])
        are_numbers = all(kind.kind == "f" for kind in table.values.dtypes)
        if len(absent) and can(part.kernel, "draw_values") and table.power == 1 and are_numbers:
            own = predictive(sample, sample.layout.coords["view"].get_loc(view), position, part, gaps[absent], level)
            cells = np.ix_(np.arange(3), absent, pd.Index(names).get_indexer_for(table.columns))
            found[cells] = np.where(np.isfinite(own), own, found[cells])


def impute(
    sample: Sample, view: str, membership: np.ndarray, parts: Callable[[], list[Part]], level: float
) -> Imputation:
    tables = sample.source.header.tables
    table, seen = tables[view], tables[view].observed()
    if not seen.any():
        raise table.error("no entity has a value, so there is nothing to impute from.")
    gaps = np.flatnonzero(~seen if table.sparse is not None else table.values.isna().any(axis=1))
    if not len(gaps):
        return Imputation(as_frame(table), as_frame(table).copy(), as_frame(table).copy(), {})
    values, names, levels = encode(table)
    require_memory(120 * len(gaps) * len(names), f"Imputing {len(gaps):,} entities", "Fit fewer of the view's columns.")
    found = np.concatenate(list(_filled(values, seen, gaps, _helpers(view, tables), membership, level)), axis=2)
    if table.sparse is not None:
        mean, lower, upper = _sparse_frames(table, gaps, found)
        return Imputation(mean, lower, upper, {})

    _simulate(found, gaps, names, sample, view, parts(), level)
    width, data, frames = levels.count(None), as_frame(table), []
    for each in found:
        numbers = values[:, :width].copy()
        numbers[gaps] = each[:, :width]
        filled = pd.DataFrame(numbers, table.index, names[:width])
        frames.append(pd.concat([filled, data.drop(columns=names[:width])], axis=1)[data.columns])
    chances = {}
    for name in dict.fromkeys(names[width:]):
        if (missing := data[name].isna().to_numpy()).any():
            own = np.flatnonzero(np.array(names) == name)
            shares = values[:, own]
            shares[missing] = found[0][missing[gaps]][:, own].clip(0.5 / seen.sum())
            shares[missing] /= shares[missing].sum(axis=1, keepdims=True)
            chances[name] = pd.DataFrame(shares, table.index, [levels[place] for place in own])
            frames[0][name] = data[name].where(~missing, chances[name].idxmax(axis=1))
    return Imputation(frames[0], frames[1], frames[2], chances)
