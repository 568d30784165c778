"""What a command line's words name: tables, each with its own options for reading, and a model."""

import csv
import glob
import inspect
import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd

from clic.errors import ClicError
from clic.fit import Fit
from clic.model.config import Model, View
from clic.plugin import registry
from clic.tables.containers import is_container_file, modalities
from clic.tables.formats.options import Options, matching
from clic.tables.formats.workbook import table_sheets
from clic.tables.ids import has_ids, suggest_column
from clic.tables.read import TableFile, read_file, read_table
from clic.validation import suggest

# The tables that a command line names, each with its own options for reading.

READING = tuple(inspect.signature(read_table).parameters)[1:]


def name_tables(paths: Sequence[str], sheets: Sequence[str], used: Collection[str]) -> dict[str, dict[str, Any]]:
    """Each table's path and sheet, by name. `used` holds the names in the views: their own and their columns'."""
    found: list[tuple[str, dict[str, Any]]] = []
    paths = [path for given in paths for path in _expanded(given)]
    for path in paths:
        chosen = sheets or _sheets_in_use(Path(path), used)
        if len(chosen) > 1 or (len(paths) == 1 and set(chosen) & set(used)):
            found += [(sheet, {"path": path, "sheet": sheet}) for sheet in chosen]
        else:
            name = Path(os.path.abspath(path)).name.partition(".")[0]
            found.append((name, {"path": path, "sheet": next(iter(chosen), None)}))
    names = [name for name, _ in found]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ClicError(f"Two of the tables have the same name, {repeated[0]!r}, before their endings. Rename one.")
    return dict(found)


def _expanded(path: str) -> list[str]:
    """The shells of Windows leave a pattern such as *.csv to the program."""
    path = os.path.expanduser(path)
    return [path] if os.path.exists(path) else sorted(glob.glob(path)) or [path]


def whole_views(tables: Mapping[str, dict[str, Any]]) -> dict[str, tuple[str, ...]]:
    """A view for each table, and for each modality of a MuData."""
    names = [
        view
        for name, table in tables.items()
        for view in (is_container_file(table["path"]) and modalities(table["path"])) or [name]
    ]
    if len(names) == 1 and not is_container_file(next(iter(tables.values()))["path"]):
        raise click.UsageError("Missing option '--view'. Name each view's columns, as in --view size=mass,length.")
    # A view looks first in the table of its own name. The bare name would select only a column so called, if any.
    return dict.fromkeys(names, ("*",))


def names_in(views: Mapping[str, Sequence[str]]) -> set[str]:
    """The names in the views' columns that may be those of tables: `rna:TP53` gives `rna` too."""
    return {name for columns in views.values() for column in columns for name in (column, column.partition(":")[0])}


def _sheets_in_use(file: Path, used: Collection[str]) -> list[str]:
    sheets = table_sheets(file)
    return ([sheet for sheet in sheets if sheet in used] or sheets) if len(sheets) > 1 else []


def as_data(
    tables: Mapping[str, dict[str, Any]], shared: dict[str, Any], own: Sequence[str], named: Collection[str]
) -> tuple[Any, str | None]:
    """The `data` and `id` for `clic.sample`. `shared` options are for all tables; `own` are --read's items.

    A lone table keeps its name only if that is among `named`.
    """
    options = {name: shared | table for name, table in tables.items()}
    for item in own:
        name, _, rest = item.partition(":")
        if name not in tables:
            raise ClicError(f"--read names the unknown table {name!r}. {suggest(name, tables, 'tables')}")
        options[name] |= dict(map(_option, re.split(r",(?=[\w-]+=|transpose\b)", rest)))
    id, upright = shared.get("id"), [given for given in options.values() if not given.get("transpose")]
    if upright and all(given.get("id") == id for given in upright):
        for given in upright:  # It goes to `clic.sample` instead, which knows whether ids may repeat.
            given["id"] = None
    else:
        id = None  # Each table then has its ids by the time it is read.
    data = {name: TableFile(**given) for name, given in options.items()}
    lone = len(data) == 1 and not set(data) & set(named)
    return next(iter(data.values())) if lone else data, id


def _option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if (key := key.replace("-", "_")) not in READING:
        raise ClicError(f"--read takes TABLE:key=value, and {key!r} is no key. {suggest(key, READING, 'keys')}")
    if key == "transpose":
        return key, {"true": True, "false": False}.get(value.lower(), value) if equals else True
    if key in ("missing", "categorical"):
        return key, value.split(",")
    return key, int(value) if key.endswith("_row") and value.isdecimal() else value


def read_against(path: str, fit: Fit, id: str | None, columns: Sequence[str]) -> pd.DataFrame:
    """The columns that match `columns`, or all of them, indexed as the fit's entities are."""
    frame = read_table(path, id=id or _id_column(read_file(path, Options()), fit.observed()))
    names = frame.columns.tolist()
    for pattern in columns:
        if not matching(names, [pattern]):
            raise ClicError(f"{path} has no column {pattern!r}. {suggest_column(pattern, names)}")
    return frame.loc[:, frame.columns.isin(matching(names, columns))] if columns else frame


def _id_column(frame: pd.DataFrame, fitted: pd.DataFrame) -> str | None:
    if fitted.index.name in frame.columns:
        return str(fitted.index.name)
    return frame.columns[0] if has_ids(fitted) and not has_ids(frame) else None


# Models from the command line's words.

VIEW_SETTINGS = ("kernel", "components", "gamma", "power", "adjust", "clusters", "known")


def _value(text: str) -> Any:
    """A number, true, false or none; a list if it has commas; otherwise text."""
    if "," in text:
        return [_value(item) for item in text.split(",") if item]
    if re.fullmatch(r"-?\.\d+", text):  # JSON would want a zero before the point.
        return float(text)
    try:
        return None if text.lower() == "none" else json.loads(text.lower())
    except ValueError:
        return text


def plugin(kind: str, spec: str) -> Any:
    """From "name" or "name:key=value,key=value"."""
    name, _, rest = spec.partition(":")
    if not rest:
        return name
    pairs = [item.partition("=") for item in re.split(r",(?=[^,=]+=)", rest)]
    cls: Any = registry.lookup(kind, name)
    try:
        if (kind, name) == ("dependence", "graph"):  # Its one setting is a mapping, from each child to its parent.
            return cls({child: parent for child, _, parent in pairs})
        return cls(**{key: _value(value) for key, _, value in pairs})
    except TypeError as error:
        keys = ", ".join(inspect.signature(cls).parameters) or "none"
        raise ClicError(
            f"Cannot build the {kind} {spec!r}: {error}. Its settings, as key=value, are: {keys}."
        ) from None


def _by_view(option: str, items: Sequence[str], views: Sequence[str] | None = None) -> dict[str, str]:
    """NAME=VALUE items. If `views` are given, a bare VALUE is for all that have no other."""
    named, bare = {}, None
    for item in items:
        name, equals, value = item.partition("=")
        if views is not None and name not in views and (not equals or ":" in name):
            if option == "--adjust" and bare is not None:  # Any other option's last value counts.
                raise ClicError(f"--adjust is given twice for all views. Write --adjust {bare},{item}.")
            bare = item
        elif not (name and equals and value):
            raise ClicError(f"{option} takes NAME=VALUE, as in --view size=mass,length, not {item!r}.")
        elif name in named:
            raise ClicError(f"{option} names the view {name!r} twice.")
        elif views is not None and name not in views:
            raise ClicError(f"{option} names the unknown view {name!r}. {suggest(name, views, 'views')}")
        else:
            named[name] = value
    return named if bare is None else dict.fromkeys(views or (), bare) | named


def names(text: str) -> tuple[str, ...]:
    """Names between commas. One that holds a comma is in double quotes."""
    return tuple(each.strip() for each in next(csv.reader([text], skipinitialspace=True)))


def columns(views: Sequence[str]) -> dict[str, tuple[str, ...]]:
    return {name: names(text) for name, text in _by_view("--view", views).items()}


def _setting(key: str, text: str) -> Any:
    if key == "known":
        return text
    return plugin(key, text) if key == "kernel" else names(text) if key == "adjust" else _value(text)


def model(
    views: Mapping[str, tuple[str, ...]], rho: str, dependence: str = "product", **settings: Sequence[str]
) -> Model:
    """`settings` are View's arguments, each as its NAME=VALUE items."""
    given = {key: _by_view(f"--{key}", items, list(views)) for key, items in settings.items()}
    built = {
        name: View(views[name], **{key: _setting(key, texts[name]) for key, texts in given.items() if name in texts})
        for name in views
    }
    return Model(built, plugin("rho", rho), dependence=plugin("dependence", dependence))
