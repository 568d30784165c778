"""Clusters with heavy tails."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from clic import ClicError
from clic.plugin import Kernel, Table, as_number, checked, flag, hookimpl, number, positive
from clic_plugins.kernels.gaussian.kernel import Gaussian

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
    return {"student_t": StudentT}
