"""Wade and Ghahramani's credible ball around a point estimate."""

import math
from typing import Any

import attrs
import numpy as np

from clic.errors import ClicError
from clic.partitions.labels import as_draws, as_partition, largest_first
from clic.partitions.objective import Formula, TableObjective
from clic.partitions.tables import distinct
from clic.plugin.loss import Loss
from clic.plugin.registry import resolve
from clic.validation import as_level

_TIE = 1e-12  # Losses this close differ only by rounding.


@attrs.frozen(eq=False, repr=False)
class CredibleBall:
    """The smallest ball around an estimate that holds at least `level` of the draws.

    Each bound is an array (partition, entity) of all the different draws that tie for it, with labels from
    0, largest cluster first.

    Attributes:
        level: the share of draws asked for.
        coverage: the share of draws in the ball, which ties can raise above `level`.
        radius: the loss between the estimate and the horizontal bound.
        horizontal: the draws in the ball that are farthest from the estimate.
        upper: of the draws in the ball with the fewest clusters, the farthest, at `upper_distance`.
        lower: of those with the most clusters, the farthest, at `lower_distance`.
    """

    level: float
    coverage: float
    radius: float
    horizontal: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    upper_distance: float
    lower_distance: float

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"{100 * self.level:g}% credible ball of radius {self.radius:.4g}, "
                f"holding {self.coverage:.1%} of the draws",
                _describe("horizontal bound", self.horizontal, self.radius),
                _describe("upper vertical bound", self.upper, self.upper_distance),
                _describe("lower vertical bound", self.lower, self.lower_distance),
            ]
        )


def _describe(name: str, bound: np.ndarray, distance: float) -> str:
    counts = bound.max(axis=1) + 1
    span = f"{counts.min()}" if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"
    ties = f" ({len(bound)} tied partitions)" if len(bound) > 1 else ""
    return f"  {name + ':':22}{span} cluster{'' if span == '1' else 's'} at distance {distance:.4g}{ties}"


def credible_ball(partition: Any, draws: Any, loss: Loss | str = "vi", level: float = 0.95) -> CredibleBall:
    """The ball around the estimate `partition` that holds `level` of `draws`, with `loss` as the distance."""
    level = as_level(level)
    plugin = resolve(loss, Loss)
    if plugin.needs_distances:
        raise ClicError(
            f"The loss {type(plugin).__name__} is not a distance between partitions. "
            "Draw the ball around its estimate with the loss 'vi' or 'binder'."
        )
    array = as_draws(draws)
    labels = as_partition(partition, array.shape[1])
    different, which = distinct(array)
    losses = TableObjective(Formula(plugin, different.n), different).losses(labels[None])[0]
    needed = max(1, math.ceil(round(level * len(which), 6)))  # 0.07 * 100 is just above 7.
    inside = losses <= np.sort(losses[which])[needed - 1] + _TIE

    def farthest(among: np.ndarray) -> tuple[np.ndarray, float]:
        distance = float(losses[among].max())
        tied = different.by_draw[among & (losses >= distance - _TIE)]
        return np.array([largest_first(row) for row in tied]), distance

    counts = different.n_clusters
    horizontal, radius = farthest(inside)
    upper, upper_distance = farthest(inside & (counts == counts[inside].min()))
    lower, lower_distance = farthest(inside & (counts == counts[inside].max()))
    coverage = float(inside[which].mean())
    return CredibleBall(level, coverage, radius, horizontal, upper, lower, upper_distance, lower_distance)
