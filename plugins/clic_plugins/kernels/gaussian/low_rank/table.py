"""A view as the low-rank kernel holds it, with a first guess at its factors and at their number."""

from typing import Any, NamedTuple

import numpy as np

from clic.plugin import Table
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.principal import Principal, principal
from clic_plugins.kernels.common.scaling import Scaling
from clic_plugins.kernels.common.screening import blocks
from clic_plugins.kernels.gaussian.form import Form, logged

_FEW_COLUMNS, _LARGEST_RANK = 9, 50
_MARGIN = 1.15  # over the edge of even noise, since columns differ in theirs
_NEXT_DROPS = 5  # with whose sum a drop between eigenvalues is compared


class Values(NamedTuple):
    """Standardized values are `entries + background`, where `observed[pattern]` says so.

    `entries` is a dense array with NaN, or a CSR array. `terms` has those of `adjust`, and then 1 for rows with data.
    """

    entries: Any
    background: np.ndarray
    pattern: np.ndarray
    observed: np.ndarray
    terms: np.ndarray
    scaling: Scaling
    effect_sd: np.ndarray
    log_jacobian: np.ndarray

    def fields(self) -> dict[str, Any]:
        """What `projections` reads."""
        if isinstance(self.entries, np.ndarray):
            y, starts, columns, entries = self.entries, [0], np.zeros(0), np.zeros(0)
        else:
            y = np.zeros((0, len(self.background)))
            starts, columns, entries = self.entries.indptr, self.entries.indices, self.entries.data
        found = {"y": y, "starts": np.asarray(starts, np.int64), "columns": np.asarray(columns, np.int32)}
        found |= {"entries": entries, "background": self.background, "terms": self.terms}
        return found | {"pattern": self.pattern, "observed": self.observed, "seen": self.pattern > 0}

    def principal(self, count: int) -> Principal:
        """A missing value counts as its column's centre."""
        filled = np.nan_to_num(self.entries) if isinstance(self.entries, np.ndarray) else self.entries
        return principal(filled, self.terms, count)


def _dense(form: Form, table: Table) -> tuple[np.ndarray, Scaling, np.ndarray, np.ndarray]:
    values, scaling, effect_sd = form.scaled(table)
    jacobian = scaling.log_jacobian(values) - (np.nansum(logged(table), axis=1) if form.log1p else 0.0)
    return values - form.prior.mean, scaling, effect_sd, jacobian


def read(form: Form, table: Table) -> Values:
    seen, width = table.observed(), table.shape[1]
    terms = np.column_stack([Design.of(table).basis * seen[:, None], seen.astype(float)])
    if table.sparse is not None:
        return _read_sparse(form, table, terms)
    values, scaling, effect_sd, jacobian = _dense(form, table)
    observed = np.vstack([np.zeros(width, bool), ~np.isnan(values)])  # The added row makes empty rows pattern 0.
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    _, firsts, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return Values(
        values, np.zeros(width), pattern[1:].astype(np.int32), observed[firsts], terms, scaling, effect_sd, jacobian
    )


def _read_sparse(form: Form, table: Table, terms: np.ndarray) -> Values:
    from scipy import sparse

    pieces, by_column, jacobian, seen = [], [], np.zeros(len(terms)), table.observed()
    for block in blocks(table):
        values, scaling, effect_sd, own = _dense(form, block)
        zeros = block.numbers() == 0
        background = np.where(zeros.any(axis=0), values[zeros.argmax(axis=0), range(block.shape[1])], 0.0)
        pieces.append(sparse.csr_array(np.nan_to_num(values - background)))
        by_column.append([background, *scaling, effect_sd])
        jacobian += own
    background, centre, scale, effect_sd = np.hstack(by_column)
    observed = np.repeat([[False], [True]], len(scale), axis=1)
    entries = sparse.hstack(pieces, format="csr")
    rest = Scaling(centre, scale), effect_sd, jacobian
    return Values(entries, background, seen.astype(np.int32), observed, terms, *rest)


def choose_rank(form: Form, table: Table) -> int:
    """The number of principal components that stand above the noise, as far as the rows can support them.

    There is room for about `rank` clusters, each with rank^2 / 2 parameters. So the rank passes the cube root of the
    number of rows only to reach a clear gap. A few columns say too little about the noise to go by.
    """
    rows, columns = int(table.observed().sum()), table.shape[1]
    most = max(1, min(_LARGEST_RANK, columns - 1, rows // 5))
    if columns <= _FEW_COLUMNS or most == 1:
        return most
    found = read(form, table).principal(most + 1 + _NEXT_DROPS)
    sizes = np.square(found.scores).sum(axis=0)
    left, before = found.squares.sum() - np.cumsum(sizes) + sizes, np.arange(len(sizes))
    # If the components from here on were noise, the largest would lie at Marchenko and Pastur's edge.
    edges = _MARGIN * left * (np.maximum(rows - before, 1) ** -0.5 + (columns - before) ** -0.5) ** 2
    sizes = np.maximum(sizes, 1e-9 * sizes[0] + 1e-300)
    strong = int(np.argmin(np.append((sizes > edges + 2e-9 * sizes[0])[:most], False)))
    # A gap is a fall by half, or one by a quarter after which the eigenvalues level off.
    ratios = sizes[:-1] / sizes[1:]
    gaps = [k + 1 for k in range(strong) if ratios[k] > np.clip(ratios[k + 1 :][:_NEXT_DROPS].prod(), 4 / 3, 2)]
    return int(max(1, min(strong, round(rows ** (1 / 3))), *gaps))


# Estimates of the loadings and the noise, which ignore the clusters: ordinary factor analysis, by EM.

_SPARE, _STEPS = 16, 60


def estimate(values: Values, rank: int, noise_prior: tuple[float, float], starts: int) -> dict[str, np.ndarray]:
    """The loadings of factors with variance 1, the noise, the least-squares coefficients, and features for the start.

    The likelihood has local maxima, so it takes the best of some starts: the leading principal components, and then
    random mixtures of them and the next. With no starts, it takes one step from the first.
    """
    found, rows = values.principal(rank + _SPARE), max(int(np.count_nonzero(values.pattern)), 1)
    root = np.zeros((rank + _SPARE, len(found.squares)))
    root[: len(found.directions)] = np.linalg.norm(found.scores, axis=0)[:, None] * found.directions / np.sqrt(rows)
    # Missing values were taken as 0, so a column's variance comes from the rows that have it.
    counts = np.bincount(values.pattern, minlength=len(values.observed)) @ values.observed
    variances = np.maximum(found.squares / np.maximum(counts, 1), np.square(root).sum(axis=0))
    mixtures = np.random.default_rng(0).normal(0, len(root) ** -0.5, (max(starts, 1), rank, len(root)))
    mixtures[0] = np.eye(rank, len(root))
    loadings, (shape, rate) = mixtures @ root, noise_prior
    for _ in range(_STEPS if starts else 1):
        left = np.maximum(variances - np.square(loadings).sum(axis=1), 0.0)
        noise = (2 * rate + rows * left) / (2 * shape + rows)
        fits, loadings = _step(root, variances, loadings, noise)
    fits = rows * fits - (shape * np.log(noise) + rate / noise).sum(axis=1)
    best = np.argmax(fits > fits.max() - 0.5)
    estimates = {
        "loadings": loadings[best],
        "noise_sd": np.sqrt(noise[best]),
        "coefficient": found.effects[:-1],
        "features": np.where(values.pattern[:, None] > 0, found.scores[:, :rank], np.nan),
    }
    # Rounding hides the last bits, which BLAS may vary, from the draws.
    return {name: each.astype(np.float32).astype(float) for name, each in estimates.items()}


def _step(
    root: np.ndarray, variances: np.ndarray, loadings: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each start: the log likelihood of a row, and the next loadings.

    The covariance of the columns is taken as root^T root, with `variances` on its diagonal.
    """
    weighted = loadings / noise[:, None]
    precision = np.eye(loadings.shape[1]) + weighted @ loadings.mT
    covariance = np.linalg.inv(precision)
    regression = covariance @ weighted
    cross = regression @ root.T @ root + regression * (variances - np.square(root).sum(axis=0))
    squares = (variances / noise + np.log(noise)).sum(axis=1) - (cross * weighted).sum(axis=(1, 2))
    # Dividing by the root of the factors' moments, not by the moments, also rescales the factors, which EM does slowly.
    stepped = np.linalg.inv(np.linalg.cholesky(covariance + cross @ regression.mT)) @ cross
    return -(squares + np.linalg.slogdet(precision)[1]) / 2, stepped
