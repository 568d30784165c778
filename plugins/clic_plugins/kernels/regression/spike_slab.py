"""A regression whose slopes may be exactly zero: the paper's test for correlation within clusters."""

from collections.abc import Iterable, Mapping

import attrs

from clic.plugin import Kernel, as_names, checked, choice, flag, hookimpl, positive
from clic_plugins.kernels.common.selection import as_beta
from clic_plugins.kernels.regression import linear
from clic_plugins.kernels.regression.linear_base import Linear, noise_scale_field


def _as_on(value: str | Iterable[str]) -> tuple[str, ...]:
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

    on: tuple[str, ...] = attrs.field(converter=_as_on)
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
    return {"spike_slab": SpikeSlab}
