"""A variable from outside the fit: matched to its entities, checked, and told to be of one of three kinds."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic.errors import ClicError, warn
from clic.plugin import Table
from clic.results.columns import encode, moments, some, standardized
from clic.tables.cells import are_codes, spell
from clic.tables.ids import barely, check_ids, has_ids

KINDS = ("categorical", "numeric", "survival")
MOST_LEVELS = 100
# Names of a flag that is 1 where there was no event. "cens" and "censor" are used both ways.
NO_EVENT = re.compile(r"(?<![a-z])(?<!not.)(?<!non.)(?:is)?(?:cnsr|censored|alive|survived|living)(?![a-z])", re.I)
_EITHER = re.compile(r"(?<![a-z])cens(?:or|oring|orship)?(?![a-z])", re.I)
_ALIKE = 0.9999  # a correlation that leaves room for rounding


class Outside(NamedTuple):
    """`values` are numbers, times, or places in `levels`; NaN if missing. `events` are 0 for a censored time."""

    kind: str
    values: np.ndarray
    levels: pd.Index | None = None
    events: np.ndarray | None = None


def _as_frame(values: Any, entities: pd.Index, title: str) -> pd.DataFrame:
    if isinstance(values, Mapping):
        by_column = any(np.ndim(each) for each in values.values())
        return _side_by_side(values, entities) if by_column else pd.Series(values).to_frame(title)
    if isinstance(values, tuple) and len(values) == 2 and all(map(np.ndim, values)):
        return _side_by_side(dict(zip(("time", "event"), values, strict=True)), entities)
    if isinstance(values, pd.Series):
        return values.to_frame(title if values.name is None else values.name)
    if isinstance(values, pd.DataFrame):
        return values.set_index(entities.name) if entities.name is not None and entities.name in values else values
    try:
        frame = pd.DataFrame(values)
    except (TypeError, ValueError):
        raise ClicError(
            f"{title} must be a Series indexed by id, or one value for each entity, not {values!r:.60}."
        ) from None
    if len(frame) != len(entities):
        raise ClicError(
            f"{title} has {len(frame):,} rows and no ids, but the fit has {len(entities):,} entities. Pass a Series "
            "indexed by id."
        )
    return frame.set_axis(entities).rename(columns={0: title})


def _side_by_side(columns: Mapping[Any, Any], entities: pd.Index) -> pd.DataFrame:
    frames = [matched(each, entities, str(name)) for name, each in columns.items()]
    return pd.concat(frames, axis=1)


def matched(values: Any, entities: pd.Index, title: str) -> pd.DataFrame:
    """`values` with a row for each entity. Whatever has ids is matched by them, and the rest by position."""
    frame = _as_frame(values, entities, title)
    if frame.index.equals(entities):
        return frame
    if not has_ids(frame) and (entities.name is not None or entities.dtype.kind not in "iu"):
        raise ClicError(
            f"{title} has no ids, only row numbers, and the fit's ids begin {entities[:3].tolist()}. Index it by id, "
            "or pass an array if its rows are in the fit's order."
        )
    ids, wanted = check_ids(frame.index, title, "Keep one row for each."), entities
    if ids.inferred_type != wanted.inferred_type:
        ids, wanted = (pd.Index([spell(each) for each in index.tolist()]) for index in (ids, wanted))
    if barely(shared := int(wanted.isin(ids).sum()), len(ids), len(wanted)):
        message = (
            f"{title} has {shared:,} of the fit's {len(wanted):,} ids: its own begin {ids[:3].tolist()}, and the "
            f"fit's {wanted[:3].tolist()}. Spell them alike."
        )
        if not shared:
            raise ClicError(message)
        warn(message)
    return frame.set_axis(ids).reindex(wanted).set_axis(entities)


def _refuse(column: pd.Series, wrong: np.ndarray, need: str) -> None:
    if wrong.any():
        (entity,), (value,) = column.index[wrong][:1].tolist(), column[wrong].iloc[:1].tolist()
        raise ClicError(f"{column.name!r} is {value!r} for entity {entity!r}, but {need}.")


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    numbers = pd.to_numeric(column.astype(object) if column.dtype.kind not in "biuf" else column, errors="coerce")
    found = numbers.to_numpy(float, na_value=np.nan)
    _refuse(column, column.notna().to_numpy() & ~np.isfinite(found), "it must be a finite number, or missing")
    return found


def is_binary(column: pd.Series) -> bool:
    return bool(column.dropna().astype(object).isin([0, 1]).all())


def _as_events(event: pd.Series, is_named_as_given: bool) -> np.ndarray:
    """`1 - table.censored` keeps the name, so only a frame's column is turned round for its name."""
    events, name = _numbers(event), str(event.name)
    if NO_EVENT.search(name) and is_named_as_given:
        _refuse(event, events < 0, "it must be 0 for an event, and 1 or more for a censored time")
        warn(
            f"By its name, {name!r} marks censored times, so its zeros count as the events. If not, rename it 'event'."
        )
        return np.where(np.isnan(events), np.nan, events == 0)
    if NO_EVENT.search(name) or _EITHER.search(name):
        warn(
            f"The ones of {name!r} count as events, though its name suggests censored times. If 1 means censored, pass "
            "(1 - column).rename('event'). If 1 means an event, rename it 'event'."
        )
    return events


def _survival(frame: pd.DataFrame, is_named_as_given: bool) -> Outside:
    time, event = frame.iloc[:, 0], frame.iloc[:, 1]
    if (is_binary(time) or NO_EVENT.fullmatch(str(time.name))) and not is_binary(event):
        time, event = event, time
    times, events = _numbers(time), _as_events(event, is_named_as_given)
    _refuse(time, times < 0, "a time cannot be negative")
    _refuse(event, ~np.isin(events, [0, 1]) & ~np.isnan(events), "it must be 1 for an event and 0 for a censored time")
    return Outside("survival", np.where(np.isnan(events), np.nan, times), events=events)


def _kind(column: pd.Series) -> str:
    if column.dtype.kind == "m":
        return "numeric"
    if isinstance(column.dtype, pd.CategoricalDtype) or column.infer_objects().dtype.kind not in "iuf":
        return "categorical"
    return "categorical" if are_codes(column.dropna()) else "numeric"


def outside(values: Any, entities: pd.Index, event: Any = None, kind: str | None = None) -> Outside:
    if kind is not None and kind not in KINDS:
        raise ClicError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r}.")
    frame = (
        matched(values, entities, "values")
        if event is None
        else _side_by_side({"time": values, "event": event}, entities)
    )
    if frame.shape[1] == 2 and kind in (None, "survival"):
        return _survival(frame, event is None and isinstance(values, pd.DataFrame))
    if frame.shape[1] != 1 or kind == "survival":
        raise ClicError(
            "associate takes one variable, or a censored time as two columns (time, event), but was given "
            f"{frame.shape[1]} column{'s' * (frame.shape[1] != 1)}{f' as {kind}' * bool(kind)}."
        )
    if (column := frame.iloc[:, 0]).dtype.kind == "M":
        raise ClicError(f"{column.name!r} holds dates. Turn them into numbers, such as days since a start.")
    if (kind or _kind(column)) == "numeric":
        return Outside("numeric", _numbers(column))
    codes, levels = pd.factorize(column, sort=True)
    if len(levels) > MOST_LEVELS:
        raise ClicError(
            f"{column.name!r} has {len(levels):,} different values, such as {levels[0]!r}, and a categorical variable "
            f'may have {MOST_LEVELS}. Pool the rare ones, or pass kind="numeric" if they are numbers.'
        )
    return Outside("categorical", np.where(codes < 0, np.nan, codes), pd.Index(np.asarray(levels)))


def warn_if_fitted(variable: Outside, tables: Iterable[Table]) -> None:
    """If the variable is a modelled column, under any name and on any scale."""
    known = np.flatnonzero(~np.isnan(variable.values))
    for table in tables:
        rows = some(known[table.observed()[known]], 2_000)
        if len(rows) < 10 or np.ptp(own := variable.values[rows]) == 0:
            continue
        values, names, _ = encode(table.take(rows))
        # A categorical column has an indicator for each level, and one level's is enough to find it by.
        target = own if variable.levels is None else own == np.bincount(own.astype(int)).argmax()
        mean, sd = moments(values)
        filled = values if table.sparse is not None else np.where(np.isnan(values), mean, values)
        likeness = np.abs(standardized(1.0 * target[:, None])[:, 0] @ filled) / np.where(sd > 0, sd, np.inf)
        for name in dict.fromkeys(names[j] for j in np.argsort(-likeness)[:3]):
            if _is_same(own, table.take(rows).select([name]).values[name], variable.levels is not None):
                warn(
                    f"The variable is the column {name!r} of view {table.view!r}, which helped to make the clusters, "
                    "so a difference between them is no evidence. Use markers to describe them, or fit without it."
                )
                return


def _is_same(values: np.ndarray, column: pd.Series, are_levels: bool) -> bool:
    """Whether both have one order, or one division into categories."""
    pair = pd.DataFrame({"a": values, "b": column.array}).dropna()
    if len(pair) < 10 or pair.nunique().min() < 2:
        return False
    if are_levels or isinstance(column.dtype, pd.CategoricalDtype):
        return len(pair.drop_duplicates()) == pair["a"].nunique() == pair["b"].nunique() <= len(pair) / 2
    return bool(abs(pair.rank().corr().iloc[0, 1]) > _ALIKE)


# Covariates and survey weights from outside the fit: matched to its entities, checked, and made into a design.

_MOST_TERMS = 200
_FEWEST_EFFECTIVE = 30  # entities, by Kish's formula, for a sandwich variance


class Study(NamedTuple):
    """The entities that count, with their weights and covariates.

    Attributes:
        rows: their positions.
        weights: with mean 1, and all 1 unless `weighted`.
        terms: the design's columns, "intercept" first.
        design: (row, term), centred, and with numbers standardized.
        to_units: (term, term). It turns the design's coefficients into those of the terms as given.
    """

    rows: np.ndarray
    weights: np.ndarray
    weighted: bool
    terms: list[str]
    design: np.ndarray
    to_units: np.ndarray

    def among(self, kept: np.ndarray) -> "Study":
        weights = self.weights[kept]
        return self._replace(rows=self.rows[kept], weights=weights / weights.mean(), design=self.design[kept])


def _weights(given: Any, entities: pd.Index, wanted: np.ndarray) -> np.ndarray:
    if (frame := matched(given, entities, "weights")).shape[1] != 1:
        raise ClicError(f"weights must be one number for each entity, but has {frame.shape[1]} columns.")
    values = outside(frame, entities, kind="numeric").values
    if (wrong := np.flatnonzero(wanted & ~(values >= 0))).size:
        value = "missing" if np.isnan(values[wrong[0]]) else f"{values[wrong[0]]:g}"
        raise ClicError(
            f"The weight of entity {entities[wrong[:1]].tolist()[0]!r} is {value}, and weights must be 0 or more "
            f"({len(wrong):,} in all are not). A weight of 0 leaves an entity out."
        )
    if not values[wanted].any():
        raise ClicError("Every weight is 0, which leaves no entity.")
    return values


def _terms(frame: pd.DataFrame, rows: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Names, (row, term) values, and which are numbers. A category has a term for each level but its first."""
    names, columns, are_numbers = list[str](), [np.empty((len(rows), 0))], list[bool]()
    for name, column in frame.iloc[rows].items():
        is_number = column.infer_objects().dtype.kind in "iufm"
        found = outside(column, column.index, kind="numeric" if is_number else "categorical")
        if found.values.min() == found.values.max():
            raise ClicError(f"{name!r} is the same for all {len(rows):,} entities that count. Leave it out.")
        own = [str(name)] if found.levels is None else [f"{name}={level}" for level in found.levels[1:]]
        columns.append(found.values[:, None] if is_number else found.values[:, None] == 1 + np.arange(len(own)))
        names, are_numbers = names + own, are_numbers + [is_number] * len(own)
    if len(names) > _MOST_TERMS or len(names) + 1 >= len(rows):
        raise ClicError(
            f"There are {len(names):,} terms for {len(rows):,} entities. There may be {_MOST_TERMS}, and fewer than "
            "the entities. Use fewer covariates, or pool their levels."
        )
    if len(set(names) - {"intercept"}) < len(names):
        raise ClicError(f"Each covariate needs a name of its own, other than 'intercept', but the terms are {names}.")
    return names, np.hstack(columns), np.array(are_numbers, bool)


def _require_independent(names: list[str], centred: np.ndarray) -> None:
    triangle: Any = np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")
    if (implied := np.flatnonzero(np.abs(np.diag(triangle)) < 1e-6)).size:
        last = implied[0]
        used = np.flatnonzero(np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last])) > 1e-5)
        raise ClicError(
            f"The covariates are collinear: {names[last]!r} follows from {', '.join(repr(names[t]) for t in used)}. "
            "Leave one of them out."
        )


def study(entities: pd.Index, wanted: np.ndarray, covariates: Any, weights: Any, title: str = "covariates") -> Study:
    """Of the entities that are `wanted`, those with all covariates and a weight above 0."""
    frame = pd.DataFrame(index=entities) if covariates is None else matched(covariates, entities, title)
    gaps = frame.isna().to_numpy(bool) & wanted[:, None]
    if (lacking := gaps.any(axis=1)).any():
        about = (
            f"{lacking.sum():,} of {wanted.sum():,} entities lack a value in {title}, most often in "
            f"{frame.columns[gaps.sum(axis=0).argmax()]!r}"
        )
        if not (wanted := wanted & ~lacking).any():
            raise ClicError(f"{about}. Leave that column out.")
        warn(f"{about}, and are left out. To keep them, fill the values in, or leave that column out.")
    sizes = np.ones(len(entities)) if weights is None else _weights(weights, entities, wanted)
    rows = np.flatnonzero(wanted & (sizes > 0))
    names, values, are_numbers = _terms(frame, rows)
    spans = np.abs(values).max(axis=0)  # so that no square overflows
    values = values / spans
    centres, scales = values.mean(axis=0), np.where(are_numbers, values.std(axis=0), 1.0)
    design = np.column_stack([np.ones(len(rows)), (values - centres) / scales])
    _require_independent(names, design[:, 1:])
    to_units = np.diag(np.r_[1, 1 / (scales * spans)])
    to_units[0, 1:] = -centres / scales
    sizes = sizes[rows] / sizes[rows].max()
    if (effective := sizes.sum() ** 2 / (sizes @ sizes)) < min(_FEWEST_EFFECTIVE, len(rows) / 10):
        warn(
            f"The weights are so uneven that the {len(rows):,} entities count as {effective:.0f}, and intervals cannot "
            f"be trusted. Entity {entities[rows[[sizes.argmax()]]].tolist()[0]!r} has the largest. Trim them."
        )
    return Study(rows, sizes / sizes.mean(), weights is not None, ["intercept", *names], design, to_units)
