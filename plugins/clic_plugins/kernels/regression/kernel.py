"""A linear regression in each cluster, and one whose slopes may be zero."""

from collections.abc import Iterable, Mapping

import attrs

from clic.plugin import Kernel, as_names, checked, choice, flag, hookimpl, positive
from clic_plugins.kernels.common.selection import as_beta
from clic_plugins.kernels.regression import linear
from clic_plugins.kernels.regression.linear import Linear, noise_scale_field


def _as_on(value: str | Iterable[str]) -> tuple[str, ...]:
    return as_names(value, "Regression.on")


@attrs.frozen
class Regression(Linear):
    """y ~ N(intercept[k] + slope[k] . x, sd^2). Priors refer to standardized y and x unless told otherwise.

    Args:
        on: the predictors, as names or patterns. They must be observed wherever the outcome is.
        intercept: without one, standardizing divides by the root mean square and does not centre.
        standardize: put the outcome and the predictors on a unit scale.
        noise: "shared" for one sd, or "cluster" for one in each cluster.
        coefficient_sd: intercepts, slopes and the coefficients of `adjust` are N(0, coefficient_sd^2).
        precision_shape, precision_rate: the Gamma prior of (noise_scale / sd)^2.
        noise_scale: by default, about the spread around the tightest line that a fifth of the rows follow. It is 1
            if the data are not standardized, or if the Gamma prior is another than the default.
    """

    on: tuple[str, ...] = attrs.field(converter=_as_on)
    intercept: bool = flag(True)
    standardize: bool = flag(True)
    noise: str = choice("shared", "cluster", default="shared", kw_only=True)
    coefficient_sd: float = positive(1.0, kw_only=True)
    precision_shape: float = positive(1.0, kw_only=True)
    precision_rate: float = positive(1.0, kw_only=True)
    noise_scale: float | None = noise_scale_field()

    log_prior = staticmethod(linear.log_prior)


def _as_tested(value: str | Iterable[str]) -> tuple[str, ...]:
    return as_names(value, "SpikeSlab.on")


@attrs.frozen
class SpikeSlab(Linear):
    """`Regression` with an intercept, where all the slopes are zero with probability `null_weight`.

    Args:
        scope: "view": one indicator, `<view>_null`, for all clusters. "cluster": one for each, and
            `<view>_null` is the share of entities whose cluster has zero slopes.
        null_prior: the Beta prior of `null_weight`.

    The other arguments are `Regression`'s. `Fit.indicators` gives probabilities and Bayes factors.
    """

    on: tuple[str, ...] = attrs.field(converter=_as_tested)
    scope: str = choice("view", "cluster", default="view")
    standardize: bool = flag(True)
    null_prior: tuple[float, float] = checked(as_beta, (1.0, 1.0), kw_only=True)
    noise: str = choice("shared", "cluster", default="shared", kw_only=True)
    coefficient_sd: float = positive(1.0, kw_only=True)
    precision_shape: float = positive(1.0, kw_only=True)
    precision_rate: float = positive(1.0, kw_only=True)
    noise_scale: float | None = noise_scale_field()

    intercept = True

    def spike(self) -> tuple[int, tuple[float, float]]:
        return linear.VIEW_SPIKE if self.scope == "view" else linear.CLUSTER_SPIKE, self.null_prior


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"regression": Regression, "spike_slab": SpikeSlab}
