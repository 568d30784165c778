"""Variables from outside the fit, such as known labels and survival, beside each view's clusters."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic.answers.associate import Association
from clic.answers.base import Answers
from clic.answers.outside import NO_EVENT, is_binary, matched, outside
from clic.errors import ClicError
from clic.partitions import adjusted_rand_index
from clic.plot import palette
from clic.validation import suggest

_MOST_VARIABLES, _MOST_LEVELS = 12, 20
_TIME, _EVENT = re.compile("time|days|months|years|surv|follow", re.I), re.compile("event|status|dea[dt]|died", re.I)


class Beside(NamedTuple):
    """For categories, `counts` is (cluster, level), and `ari` compares them with the estimate."""

    name: str
    found: Association
    counts: pd.DataFrame | None
    ari: float | None


class Against(NamedTuple):
    """`variables` has one column for each, or two for a censored time."""

    variables: dict[str, pd.DataFrame]
    notes: list[str]


def _survival(frame: pd.DataFrame, named: Sequence[str] | None) -> list[str]:
    """The columns of time and event: as named, or the only pair whose names and values say so."""
    if named is None:
        numeric = [name for name, kind in frame.dtypes.items() if kind.kind in "biuf"]
        events = [name for name in numeric if (_EVENT.search(name) or NO_EVENT.search(name)) and is_binary(frame[name])]
        times = [name for name in numeric if _TIME.search(name) and not is_binary(frame[name])]
        return [*times, *events] if len(times) == len(events) == 1 and not (frame[times[0]] < 0).any() else []
    if isinstance(named, str) or not isinstance(named, Sequence) or len(named) != 2:
        raise ClicError(f'survival takes the names of two columns of against, as in ("time", "event"), not {named!r}.')
    for name in named:
        if name not in frame:
            raise ClicError(f"against has no column {name!r}. {suggest(name, frame.columns, 'columns')}")
    return list(named)


def choose(fit: Answers, against: Any, survival: Sequence[str] | None) -> Against:
    if against is None:
        if survival is not None:
            raise ClicError("survival names two columns of against, so give against too.")
        return Against({}, [])
    frame = matched(against, fit._entities, "against").rename(columns=str)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    pair, notes = _survival(frame, survival), []
    marks = "censoring" if pair and NO_EVENT.search(pair[1]) else "events"
    variables = {f"{pair[0]}, with {marks} in {pair[1]}": frame[pair]} if pair else {}
    for each in variables.values():
        outside(each, fit._entities)
    modelled = {name for view in fit.views for name in fit._table(view).columns}
    if not (names := [name for name in frame if name not in modelled and name not in pair]) and not pair:
        raise ClicError("against has no column but those that were clustered. Give known labels or outcomes.")
    for name in names[:_MOST_VARIABLES]:
        try:
            outside(frame[name], fit._entities)
            variables[name] = frame[[name]]
        except ClicError as error:
            notes.append(f"Left out: {error}")
    if len(names) > _MOST_VARIABLES:
        notes.append(f"The first {_MOST_VARIABLES} of {len(names):,} variables are shown.")
    return Against(variables, notes)


def beside(fit: Answers, view: str, against: Against) -> list[Beside]:
    found = []
    for name, values in against.variables.items():
        if not (rows := fit._observed[view] & values.notna().all(axis=1).to_numpy()).any():
            continue
        kind = "survival" if values.shape[1] == 2 else None
        answer, counts, ari = fit.associate(view, values, kind=kind), None, None
        if answer.kind == "categorical":
            counts = answer.table["n"].unstack(sort=False)
            counts = counts.iloc[: palette.OTHER, np.sort(np.argsort(-counts.sum().to_numpy())[:_MOST_LEVELS])]
            ari = adjusted_rand_index(fit._estimate(view)[rows], pd.factorize(values.iloc[rows, 0])[0])
        found.append(Beside(name, answer, counts, ari))
    return found
