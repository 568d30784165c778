"""Normal clusters, with five kinds of covariance; and t clusters."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Kernel, Table, as_integer, as_number, checked, choice, flag, hookimpl, number, positive
from clic_plugins.kernels.common.design import review_design
from clic_plugins.kernels.common.scaling import review
from clic_plugins.kernels.common.screening import informative, most_suspect, without_uninformative
from clic_plugins.kernels.common.selection import as_beta
from clic_plugins.kernels.gaussian.diagonal import Diagonal, SelectingDiagonal, Shared
from clic_plugins.kernels.gaussian.form import Form, Prior, logged
from clic_plugins.kernels.gaussian.full import Full, Tied, without_sums
from clic_plugins.kernels.gaussian.low_rank.kernel import FixedLoadings, LowRank
from clic_plugins.kernels.gaussian.low_rank.table import choose_rank

_FORMS: dict[str, type[Form]] = {
    "shared": Shared,
    "diagonal": Diagonal,
    "full": Full,
    "tied": Tied,
    "low_rank": LowRank,
}
MAX_FULL_COLUMNS = 500
_MOST_DRAWN_COLUMNS = 1_000  # Beyond them, loadings would be most of a stored fit.

# mean_sd, precision_shape and precision_rate. The factors' prior is firmer than the columns': with a vague
# one, a cluster's covariance can stretch into a needle that threads two small groups.
_PRIORS = {
    "shared": (1.0, 1.0, 1.0),
    "diagonal": (3.0, 1.5, 0.5),
    "full": (3.0, 1.5, 0.5),
    "tied": (3.0, 1.5, 0.5),
    "low_rank": (3.0, 5.0, 1.0),
}


def _as_loadings(value: Any) -> str:
    if not isinstance(value, str) or value not in ("auto", "drawn", "fixed"):
        raise ClicError(f"Gaussian.loadings must be one of 'auto', 'drawn', 'fixed', not {value!r}.")
    return value


def _is_fixed(loadings: str) -> bool:
    return loadings == "fixed"


@attrs.frozen
class Gaussian(Kernel):
    """Normal clusters. Priors refer to standardized columns unless `standardize` is False.

    Args:
        covariance: "shared": one variance for all clusters and columns, as in the paper. "diagonal": one
            for each cluster and column. "full": a matrix for each cluster. "tied": one matrix for all
            clusters. "low_rank": a matrix for each cluster in a few factors that all share, plus noise for each column.
        standardize: centre each column and divide it by its standard deviation.
        mean: the prior mean of a cluster's mean.
        mean_sd: its prior standard deviation. "shared" takes it as it is (default 1); the others, as a
            multiple of the cluster's own (default 3).
        precision_shape, precision_rate: the Gamma prior of a cluster's 1 / variance in one column or factor.
            The defaults are 1 and 1 for "shared", 1.5 and 0.5 for "diagonal", 1.5 and (columns + 2) / 6 for
            "full" and "tied", and 5 and 1 for "low_rank".
        rank: the number of factors of "low_rank". The default follows the view's principal components.
        loadings: with "low_rank": "drawn" samples and stores each column's loadings, noise and effects. "fixed"
            estimates them once, by factor analysis. "auto" fixes them above 1,000 columns.
        loading_sd: the prior sd of drawn loadings. The default is 1 / sqrt(rank).
        noise_shape, noise_rate: the Gamma prior of 1 / variance of a column's noise under "low_rank".
        log1p: with "low_rank", model log(1 + y), as suits many correlated counts. Profiles then give each
            cluster's median of y, and stored parameters are on the log scale.
        select: with "diagonal", learn which columns differ between clusters.
        inclusion_prior: the Beta prior of the share of such columns.
        collinear: with "full" or "tied", let the prior stand columns that nearly follow from others. It then never
            expects a cluster to be wider than the whole table, in any direction. One that follows exactly is left out.
        effect_sd: the prior sd of the shift that each term of `adjust` makes, in standard deviations of the column.
    """

    covariance: str = choice(*_FORMS, default="shared")
    standardize: bool = flag(True)
    mean: float = number(0.0, kw_only=True)
    mean_sd: float | None = positive(None, kw_only=True)
    precision_shape: float | None = positive(None, kw_only=True)
    precision_rate: float | None = positive(None, kw_only=True)
    rank: int | None = checked(lambda value, name: as_integer(value, name, most=100), None, kw_only=True)
    log1p: bool = flag(False, kw_only=True)
    select: bool = flag(False, kw_only=True)
    inclusion_prior: tuple[float, float] = checked(as_beta, (1.0, 1.0), kw_only=True)
    collinear: bool = flag(False, kw_only=True)
    effect_sd: float = positive(1.0, kw_only=True)
    # `choose` leaves "auto" only where it draws, so a fit's kernel equals the same one stored with "drawn".
    loadings: str = attrs.field(default="auto", converter=_as_loadings, eq=_is_fixed, kw_only=True)
    loading_sd: float | None = positive(None, kw_only=True)
    noise_shape: float | None = positive(None, kw_only=True)
    noise_rate: float | None = positive(None, kw_only=True)

    @staticmethod
    def complete_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
        """Release 1.0 drew the loadings of any view, and had no setting to say so."""
        return ({"loadings": "drawn"} if settings.get("covariance") == "low_rank" else {}) | dict(settings)

    def __attrs_post_init__(self) -> None:
        if self.select and self.covariance != "diagonal":
            raise ClicError(f'Gaussian(select=True) needs covariance="diagonal", not {self.covariance!r}.')
        for name in ("rank", "log1p", "loadings", "loading_sd", "noise_shape", "noise_rate"):
            if getattr(self, name) not in (None, False, "auto") and self.covariance != "low_rank":
                raise ClicError(f'Gaussian\'s {name} needs covariance="low_rank", not {self.covariance!r}.')
        if self.collinear and not issubclass(_FORMS[self.covariance], Full):
            raise ClicError(f'Gaussian(collinear=True) needs covariance="full" or "tied", not {self.covariance!r}.')

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        return {name: rng.lognormal(size=n) if self.log1p else rng.normal(size=n) for name in "abc"}

    def choose(self, table: Table) -> "Gaussian":
        if self.covariance != "low_rank":
            return self
        fixed = self.loadings == "auto" and table.shape[1] > _MOST_DRAWN_COLUMNS
        rank = self.rank or choose_rank(self._form(LowRank, table), table)
        return attrs.evolve(self, rank=rank, loadings="fixed" if fixed else self.loadings)

    def _form(self, form: type[Form], table: Table) -> Form:
        mean_sd, shape, rate = _PRIORS[self.covariance]
        if issubclass(form, Full):  # The prior mean of the precision matrix is then the same for any width.
            rate *= (len(table.columns) + 2) / 3
        shape, rate = self.precision_shape or shape, self.precision_rate or rate
        prior = Prior(self.mean, self.mean_sd or mean_sd, shape, rate, self.effect_sd)
        common = prior, self.standardize, self.rank or 0, self.log1p, self.inclusion_prior
        if form is LowRank:
            noise = self.noise_shape or 1.0, self.noise_rate or 0.3
            return (
                FixedLoadings(*common, noise) if self.loadings == "fixed" else LowRank(*common, noise, self.loading_sd)
            )
        part = form(*common)
        return attrs.evolve(part, collinear=self.collinear) if isinstance(part, Full) else part

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        chosen, form = self.choose(table), SelectingDiagonal if self.select else _FORMS[self.covariance]
        stays_sparse = form is LowRank and table.sparse is not None
        table = without_uninformative(table) if stays_sparse else informative(table)
        if not table.columns:
            return []
        if issubclass(form, Full) and len(table.columns) > MAX_FULL_COLUMNS:
            raise table.error(
                f"a full covariance is limited to {MAX_FULL_COLUMNS} columns, and there are "
                f'{len(table.columns):,}. Use Gaussian("low_rank").'
            )
        table = without_sums(table) if self.collinear else table
        review_design(table)
        read = logged if self.log1p else Table.numbers
        suspect = most_suspect(table, read, self.standardize) if stays_sparse else table
        review(suspect, suspect.columns, read(suspect), self.standardize, form.reach)
        return [(chosen._form(form, table), table)]


_MOST_DF = 1e6  # beyond which the density's logarithm loses its digits


def _as_df(value: Any, name: str) -> float:
    df = as_number(value, name, positive=True)
    if df > _MOST_DF:
        raise ClicError(f'{name} must be at most {_MOST_DF:,.0f}, not {df:g}. For normal tails use Gaussian("full").')
    return df


@attrs.frozen
class StudentT(Kernel):
    """Multivariate t clusters, each with its own scale matrix. Stray values join a cluster, and barely move it.

    Args:
        df: the degrees of freedom. Fewer give heavier tails. The clusters' `sd` is reported if it exists, above 2.

    The other arguments are those of `Gaussian("full")`, with the scale matrix in place of the covariance.
    """

    df: float = checked(_as_df, 4.0)
    standardize: bool = flag(True)
    mean: float = number(0.0, kw_only=True)
    mean_sd: float = positive(3.0, kw_only=True)
    precision_shape: float = positive(1.5, kw_only=True)
    precision_rate: float | None = positive(None, kw_only=True)
    collinear: bool = flag(True, kw_only=True)
    effect_sd: float = positive(1.0, kw_only=True)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        settings = attrs.asdict(self)
        df = settings.pop("df")
        return [(attrs.evolve(form, df=df), own) for form, own in Gaussian("full", **settings).parts(table)]  # type: ignore[misc]


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"gaussian": Gaussian, "student_t": StudentT}
