"""Independent normal columns, one at a time. Sums skip missing values and take off the effects of `adjust`."""

from typing import Any

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Parameter, Prepared, Table, compiled
from clic.plugin.maths import HALF_LOG_2_PI, dot, fast_log, total
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.effects import add_shifts, derive_effects, with_effects
from clic_plugins.kernels.common.grouping import gather, observed_rows
from clic_plugins.kernels.common.linalg import draw_from_precision
from clic_plugins.kernels.common.scaling import Scaling
from clic_plugins.kernels.gaussian.conjugate import absorb

_AT_ONCE = 2048  # rows


def prepare_columns(
    table: Table, values: np.ndarray, scaling: Scaling, data: dict[str, Any], parameters: dict[str, Parameter]
) -> Prepared:
    jacobian = scaling.log_jacobian(values)
    prepared = Prepared(data | {"y": values.T}, parameters, features=values, log_jacobian=jacobian, power=table.power)
    return with_effects(prepared, Design.of(table), values, data["effect_sd"], scaling.scale)


@compiled
def _gather_residuals(data: Fields, params: Fields, j: int, rows: np.ndarray, out: np.ndarray) -> None:
    gather(data.y[j], rows, out)
    add_shifts(data, getattr(params, "coefficient", None), j, rows, -1.0, out)


@compiled
def log_densities(data: Fields, params: Fields, rows: np.ndarray, sds: np.ndarray, out: np.ndarray) -> None:
    """Of independent normal columns. `sds` has a row for each component, or one for all."""
    values, constant, factor = np.empty(len(rows)), 0.0, 0.0
    for j in range(len(data.y)):
        _gather_residuals(data, params, j, rows, values)
        for k in range(len(out)):
            if k < len(sds):
                constant, factor = -fast_log(sds[k, j]) - HALF_LOG_2_PI, -0.5 / sds[k, j] ** 2
            mean = params.mean[k, j]
            for i in range(len(rows)):
                gap = values[i] - mean
                term = constant + factor * gap * gap if gap == gap else 0.0
                out[k, i] = out[k, i] + term if j else term


@compiled
def moments(data: Fields, params: Fields, j: int, rows: np.ndarray) -> tuple[float, float, float]:
    """The count, mean and sum of squared deviations of column j in `rows`, each row counting for `data.power`."""
    origin, column = 0.0, data.y[j]
    for row in rows:  # Sums about a member cannot cancel, whatever the column's offset.
        if column[row] == column[row]:
            origin = column[row]
            break
    count, offset, squares = 0, 0.0, 0.0
    for first in range(0, len(rows), _AT_ONCE):
        some = rows[first : first + _AT_ONCE]
        gaps = np.empty(len(some))
        _gather_residuals(data, params, j, some, gaps)
        for i in range(len(gaps)):
            count += gaps[i] == gaps[i]
            gaps[i] = gaps[i] - origin if gaps[i] == gaps[i] else 0.0
        offset += total(gaps)
        squares += dot(gaps, gaps)
    shift = offset / max(count, 1)
    return data.power * count, origin + shift, data.power * max(squares - offset * shift, 0.0)


@compiled
def _add_group(data: Fields, j: int, rows: np.ndarray, sd: float, mean_sd: float, sums: np.ndarray) -> None:
    """Add the weighted scatter of (terms, column j) among rows that share a mean, which is integrated out."""
    terms, seen = len(data.design), observed_rows(data.y[j], rows)
    columns, centre = np.empty((terms + 1, len(seen))), np.zeros(terms + 1)
    for t in range(terms + 1):
        gather(data.design[t] if t < terms else data.y[j], seen, columns[t])
    centre[terms] = data.mean
    absorb(centre, mean_sd**-2, sums, columns, np.full(len(seen), data.power / sd**2))


@compiled
def draw_effects(
    data: Fields,
    params: Fields,
    coefficient: np.ndarray | None,
    sds: np.ndarray,
    included: np.ndarray | None,
    order: np.ndarray,
    bounds: np.ndarray,
    rng: Generator,
) -> None:
    """Draw the coefficients with the means integrated out, since the two are confounded; the caller draws those next.

    Without `included`, this is the shared form: `sds` is one row, and a mean's prior is free of it.
    """
    if coefficient is not None:
        terms = len(coefficient)
        for j in range(len(data.y)):
            sums, pooled = np.zeros((terms + 1, terms + 1)), False
            if included is not None:
                pooled = included[j] == 0
            for k in range(len(bounds) - 1):
                rows, sd = order[bounds[k] : bounds[k + 1]], sds[k % len(sds), j]
                if len(rows):
                    mean_sd = data.mean_sd if included is None else data.mean_sd * sd
                    _add_group(data, j, order if pooled else rows, sd, mean_sd, sums)
                    if pooled:
                        break
            for t in range(terms):
                sums[t, t] += data.effect_sd[j] ** -2
            draw_from_precision(sums, sums[terms], terms, rng)
            for t in range(terms):
                coefficient[t, j] = sums[terms, t]
        derive_effects(data, params)
