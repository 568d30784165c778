"""Times to an event, some of them right-censored."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Kernel, Move, Parameter, Prepared, Table, checked, compiled, hookimpl, positive
from clic.plugin.maths import dot, draw_normal, fast_exp, metropolis, total
from clic_plugins.kernels.common.design import as_categories, as_name
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import from_log_affinity

# With x = log(time) and z = shape * (x - log(scale)), a row's log likelihood is event * (log(shape) + z - x) - exp(z).
# A component's coordinates are log(scale) and log(shape). Their priors are normal, and q is Laplace's approximation.

_LARGEST_Z = 300.0  # keeps sums finite where the likelihood is 0 for all purposes


class _Normal(NamedTuple):
    """Its centre, and the upper triangular root [[first, across], [0, second]] of its precision matrix."""

    log_scale: float
    log_shape: float
    first: float
    across: float
    second: float


@compiled
def _observed(data: Fields, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, event, count = np.empty(len(rows) + 1), np.empty(len(rows) + 1), 0
    for row in rows:
        x[count], event[count] = data.log_time[np.uint32(row)], data.event[np.uint32(row)]
        count += x[count] == x[count]
    return x[:count], event[:count]


@compiled
def _log_prior(data: Fields, log_scale: float, log_shape: float) -> float:
    squares = (log_scale / data.scale_sd) ** 2 + ((log_shape - data.log_shape) / data.shape_sd) ** 2
    return -0.5 * squares - math.log(data.scale_sd * data.shape_sd)


@compiled
def _log_target(data: Fields, x: np.ndarray, event: np.ndarray, log_scale: float, log_shape: float) -> float:
    terms, shape = np.empty(len(x)), math.exp(log_shape)
    for i in range(len(x)):
        z = min(shape * (x[i] - log_scale), _LARGEST_Z)
        terms[i] = event[i] * (log_shape + z - x[i]) - fast_exp(z)
    return data.power * total(terms) + _log_prior(data, log_scale, log_shape)


@compiled
def _approximate(data: Fields, x: np.ndarray, event: np.ndarray) -> _Normal:
    """Gauss-Newton steps from the fit of an exponential. With no rows it is the prior."""
    if len(x) == 0:
        return _Normal(0.0, data.log_shape, 1 / data.scale_sd, 0.0, 1 / data.shape_sd)
    z, hazard, weighted, events = np.empty(len(x)), np.empty(len(x)), np.empty(len(x)), total(event)
    for i in range(len(x)):
        hazard[i] = fast_exp(min(x[i], _LARGEST_Z))
    found = _Normal(math.log(total(hazard) / (events + 0.5)), 0.0, 1.0, 0.0, 1.0)
    for _ in range(30):
        shape = math.exp(found.log_shape)
        for i in range(len(x)):
            z[i] = min(shape * (x[i] - found.log_scale), _LARGEST_Z)
            hazard[i] = fast_exp(z[i])
            weighted[i] = hazard[i] * z[i]
        hazards, moment = total(hazard), total(weighted)
        first = math.sqrt(data.power * shape**2 * hazards + data.scale_sd**-2)
        across, rest = -data.power * shape * moment / first, data.power * events + data.shape_sd**-2
        second = math.sqrt(rest + max(data.power * dot(weighted, z) - across**2, 0.0))
        one = (data.power * shape * (hazards - events) - found.log_scale / data.scale_sd**2) / first
        two = data.power * (events + dot(event, z) - moment) - (found.log_shape - data.log_shape) / data.shape_sd**2
        two = (two - across * one) / second
        in_scale, in_shape = _step(_Normal(0.0, 0.0, first, across, second), one, two)
        damping = 1 / max(1.0, shape * abs(in_scale) / 1.5, abs(in_shape) / 0.5)
        in_scale, in_shape = found.log_scale + damping * in_scale, found.log_shape + damping * in_shape
        found = _Normal(in_scale, in_shape, first, across, second)
        if one * one + two * two < 0.1:
            break
    return found


@compiled
def _step(normal: _Normal, one: float, two: float) -> tuple[float, float]:
    """The change of coordinates that is (one, two) in the normal's standard deviations."""
    return (one - normal.across * two / normal.second) / normal.first, two / normal.second


@compiled
def _draw(normal: _Normal, rng: Generator) -> tuple[float, float]:
    in_scale, in_shape = _step(normal, draw_normal(rng), draw_normal(rng))
    return normal.log_scale + in_scale, normal.log_shape + in_shape


@compiled
def _log_normal(normal: _Normal, log_scale: float, log_shape: float) -> float:
    in_scale, in_shape = log_scale - normal.log_scale, log_shape - normal.log_shape
    squares = (normal.first * in_scale + normal.across * in_shape) ** 2 + (normal.second * in_shape) ** 2
    return math.log(normal.first * normal.second) - 0.5 * squares


@compiled
def _keep(params: Fields, k: int, point: tuple[float, float]) -> None:
    params.scale[k], params.shape[k] = math.exp(point[0]), math.exp(point[1])


@compiled
def _point(params: Fields, k: int) -> tuple[float, float]:
    return math.log(params.scale[k]), math.log(params.shape[k])


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """An independence step from the approximation; then a random walk, which can leave its thin tails."""
    order, bounds = sort_by_label(labels, len(params.scale))
    for k in range(len(params.scale)):
        x, event = _observed(data, order[bounds[k] : bounds[k + 1]])
        normal = _approximate(data, x, event)
        new = _draw(normal, rng)
        if len(x):
            old = _point(params, k)
            current, proposed = _log_target(data, x, event, *old), _log_target(data, x, event, *new)
            if metropolis(data.jump, proposed - current + _log_normal(normal, *old) - _log_normal(normal, *new), rng):
                old, current = new, proposed
            size = 1.5 * (1.0 + len(x)) ** (0.5 * rng.random() ** 2)
            in_scale, in_shape = _step(normal, size * draw_normal(rng), size * draw_normal(rng))
            new = old[0] + in_scale, old[1] + in_shape
            new = new if metropolis(data.walk, _log_target(data, x, event, *new) - current, rng) else old
        _keep(params, k, new)


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    x, event = np.empty(len(rows)), np.empty(len(rows))
    for i, row in enumerate(rows):
        x[i], event[i] = data.log_time[np.uint32(row)], data.event[np.uint32(row)]
    for k in range(len(out)):
        own, shape, (log_scale, log_shape) = out[k], params.shape[k], _point(params, k)
        for i in range(len(rows)):
            z = min(shape * (x[i] - log_scale), _LARGEST_Z)
            own[i] = event[i] * (log_shape + z - x[i]) - fast_exp(z) if x[i] == x[i] else 0.0


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    _keep(params, k, _draw(_approximate(data, *_observed(data, rows)), rng))


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    (x, event), point = _observed(data, rows), _point(params, k)
    return _log_target(data, x, event, *point) - _log_normal(_approximate(data, x, event), *point)


@compiled
def log_prior(data: Fields, params: Fields, k: int) -> float:
    log_scale, log_shape = _point(params, k)
    return _log_prior(data, log_scale, log_shape) - log_scale - log_shape


_YES, _NO = {"1", "True"}, {"0", "False"}
_QUANTILES = np.linspace(-12, 3, 150)  # of z, at which `distances` cuts time


def _as_level(value: Any, name: str) -> str:
    if not isinstance(value, str | int | float | np.generic):
        raise ClicError(f'{name} must be one value of the event column, such as "dead" or 2, not {value!r}.')
    return value if isinstance(value, str) else str(value).removesuffix(".0")


def _levels(table: Table, name: str) -> set[str]:
    return set(as_categories(table.values[name]).remove_unused_categories().categories)


@attrs.frozen
class Survival(Kernel):
    """Weibull times, with censoring that says nothing about them: P(later than t) = exp(-(t / scale[k])^shape[k]).

    The view has two columns: the time, and whether the event was seen then (1 or True) or not yet (0 or False).

    Args:
        time, event: the two columns' names. By default the event is the one with at most two values.
        event_value: what marks an event, such as "dead", or 2 where the codes are 1 and 2.
        scale_sd: log(scale) is normal with this standard deviation, about the log of the median time.
        shape, shape_sd: the log-normal prior of the shape: its median, and the standard deviation of its logarithm.
    """

    time: str | None = checked(as_name, None)
    event: str | None = checked(as_name, None)
    event_value: str | None = checked(_as_level, None, kw_only=True)
    scale_sd: float = positive(2.0, kw_only=True)
    shape: float = positive(1.3, kw_only=True)
    shape_sd: float = positive(0.6, kw_only=True)

    def choose(self, table: Table) -> "Survival":
        names, given = table.columns, [name for name in (self.time, self.event) if name is not None]
        if len(names) != 2 or not set(given) <= set(names) or len(set(given)) < len(given):
            raise table.error(
                f"Survival needs a view of two columns, the time and the event, as in "
                f"View([{self.time or 'time'!r}, {self.event or 'event'!r}], Survival()). This view has "
                f"{', '.join(map(repr, names[:5]))}{', ...' if len(names) > 5 else ''}."
            )
        first, second = names
        if given:
            swapped = second == self.time or first == self.event
        else:
            swapped = len(_levels(table, first)) <= 2 < len(_levels(table, second))
        return attrs.evolve(self, time=second if swapped else first, event=first if swapped else second)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        chosen = self.choose(table)
        (time, event), name, found = chosen._read(table), str(chosen.event), _levels(table, str(chosen.event))
        if self.event_value is not None and (len(found) > 2 or not found & chosen._marks()):
            raise table.error(
                f"the event column {name!r} holds {', '.join(map(repr, sorted(found)[:5]))}, but should hold "
                f"{self.event_value!r} and at most one other value. Correct event_value, or recode the column."
            )
        if "cens" in name.lower() and self.event_value is None:
            table.warn(f"1 in {name!r} is taken for an event. If it means censored, use Survival(event_value=0).")
        if (halves := np.flatnonzero(np.isnan(time) != np.isnan(event))).size:
            table.warn(
                f"{len(halves)} rows have only one of the time and the event, such as "
                f"{table.place(halves[0], name)}. They count as missing."
            )
        if (at_once := np.flatnonzero((time == 0) & (event == 1))).size:
            table.warn(
                f"{len(at_once)} events are at time 0, such as {table.place(at_once[0], str(chosen.time))}. "
                "They are put at half the shortest positive time."
            )
        if not ((time > 0) & ~np.isnan(event)).any():
            table.warn("no row has a positive time and an event or censoring mark; left out.")
            return []
        return [(chosen, table)]

    def _marks(self) -> set[str]:
        """The spellings of an event."""
        value = "1" if self.event_value is None else self.event_value
        return next((each for each in (_YES, _NO) if value in each), {value})

    def _read(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """The times, and 1 for an event or 0 for censoring; NaN where missing."""
        time, marks = table.select([str(self.time)]).numbers()[:, 0], as_categories(table.values[self.event])
        if (wrong := np.flatnonzero(time < 0)).size:
            raise table.error(
                f"{table.place(wrong[0], str(self.time))} is {time[wrong[0]]:g}, but a time cannot be negative. "
                "Correct it, or set it to missing."
            )
        known = _YES | _NO if self.event_value is None else self._marks() | _levels(table.fitted, str(self.event))
        if (wrong := np.flatnonzero(~marks.isin(known) & (marks.codes >= 0))).size:
            raise table.error(
                f"{table.place(wrong[0], str(self.event))} is {marks[wrong[0]]!r}, but Survival needs 1 for an event "
                "and 0 for a censored time. For other codes, say which marks an event, as in Survival(event_value=2)."
            )
        return time, np.where(marks.codes < 0, np.nan, marks.isin(self._marks()))

    def prepare(self, table: Table) -> Prepared:
        (time, event), fitted = self._read(table), self._read(table.fitted)[0]
        unit, shortest = np.median(fitted[fitted > 0]), fitted[fitted > 0].min()
        time = np.where(time == 0, np.where(event == 1, shortest / 2, np.nan), np.where(np.isnan(event), np.nan, time))
        log_time, event = np.log(time) - np.log(unit), np.where(np.isnan(time), 0.0, event)
        data = {"log_time": log_time, "event": event, "censored_at": np.where(event == 1, np.inf, log_time)}
        data |= {"scale_sd": self.scale_sd, "log_shape": np.log(self.shape), "shape_sd": self.shape_sd}
        data |= {"jump": Move("scale and shape"), "walk": Move("scale and shape, random walk")}
        parameters = {
            "scale": Parameter("component", start=1.0, scale=unit, positive=True),
            "shape": Parameter("component", start=1.0, positive=True),
        }
        return Prepared(
            data | {"power": table.power},
            parameters,
            features=log_time[:, None],
            log_jacobian=-event * np.log(unit),
            power=table.power,
        )

    log_density = staticmethod(log_density)
    update = staticmethod(update)
    draw_component = staticmethod(draw_component)
    log_evidence = staticmethod(log_evidence)
    log_prior = staticmethod(log_prior)

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        marks = [1, 0] if self.event_value is None else [self.event_value, "other"]
        return {self.time or "time": rng.exponential(30, n), self.event or "event": np.resize(marks, n)}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        params.scale = rng.lognormal(0, data.scale_sd, len(params.scale))
        params.shape = rng.lognormal(data.log_shape, data.shape_sd, len(params.scale))

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        """A row that was censored is followed for as long again; the others, until their events."""
        drawn = np.log(params.scale[labels]) + np.log(rng.exponential(size=len(labels))) / params.shape[labels]
        data.log_time, data.event = np.minimum(drawn, data.censored_at), drawn < data.censored_at

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """Between the uncensored times, cut finely at every component's quantiles."""
        log_scale, shape = np.log(params.scale)[:, None], params.shape[:, None]
        cuts = np.sort(log_scale + _QUANTILES / shape, axis=None)
        surviving = np.exp(-np.exp(np.minimum(shape * (cuts - log_scale), 50)))
        roots = np.sqrt(-np.diff(surviving, prepend=1, append=0))
        return from_log_affinity(np.log(np.maximum(roots @ roots.T, 1e-300)))


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"survival": Survival}
