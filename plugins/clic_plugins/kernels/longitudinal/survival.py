"""Times to an event, some of them right-censored."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Kernel, Parameter, Prepared, Table, checked, hookimpl, positive
from clic_plugins.kernels.common.arguments import as_name
from clic_plugins.kernels.common.hellinger import from_log_affinity
from clic_plugins.kernels.common.levels import as_categories
from clic_plugins.kernels.longitudinal import weibull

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

    log_density = staticmethod(weibull.log_density)
    update = staticmethod(weibull.update)
    draw_component = staticmethod(weibull.draw_component)
    log_evidence = staticmethod(weibull.log_evidence)
    log_prior = staticmethod(weibull.log_prior)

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
