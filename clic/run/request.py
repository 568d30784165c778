"""Check what `clic.sample` is asked for, and write it down as a run's header."""

import os
import uuid
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from clic.defaults import rounds
from clic.defaults.settle import is_pending
from clic.engine.layout import Layout, make_layout
from clic.engine.problem import views_without_large_moves
from clic.errors import ClicError
from clic.limits import MAX_COMPONENTS, require_memory
from clic.model.config import Model
from clic.model.plan import Plan
from clic.model.serialize import describe, encode
from clic.plugin import Schedule
from clic.store.coding import require_storable
from clic.store.header import Header
from clic.validation import as_integer, suggest


def as_seed(seed: Any) -> int:
    return uuid.uuid4().int % 2**63 if seed is None else as_integer(seed, "seed", least=0)


def name_of(data: Any) -> str:
    """The name of the data's file or files, or the kind of object that they are."""
    origins = data.values() if isinstance(data, Mapping) else [data]
    names = [Path(origin).name for origin in origins if isinstance(origin, str | os.PathLike)]
    return ", ".join(dict.fromkeys(names)) or type(data).__name__


def start_labels(plan: Plan, init: Any) -> dict[int, np.ndarray]:
    """The user's first labels by view position, numbered from 0. A Series is matched by entity id."""
    if not isinstance(init, Mapping):
        raise ClicError(f"init must map view names to labels, not be a {type(init).__name__}.")
    names, start = list(plan.parts), {}
    for name, given in init.items():
        if name not in names:
            raise ClicError(f"init names the unknown view {name!r}. {suggest(name, names, 'views')}")
        index, limit = plan.tables[name].index, plan.model.views[name].components or MAX_COMPONENTS
        if isinstance(given, pd.Series) and given.index.is_unique and index.isin(given.index).all():
            given = given.reindex(index)
        elif isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
            raise ClicError(f"init[{name!r}] is a Series whose index does not hold each entity's id once.")
        if np.shape(given) != (plan.n,):
            raise ClicError(
                f"init[{name!r}] must have one label for each of {plan.n} entities, not shape {np.shape(given)}."
            )
        labels = pd.factorize(np.asarray(given, dtype=object))[0]
        if labels.min() < 0:
            raise ClicError(f"init[{name!r}] has no label for entity {index[labels.argmin()]}. Give each one.")
        if labels.max() >= limit:
            raise ClicError(f"init[{name!r}] has {labels.max() + 1} clusters, but the view has {limit} components.")
        start[names.index(name)] = labels.astype(np.int32)
    return start


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("clic-multiview", "numpy", "numba")}


def _storable_layout(plan: Plan) -> Layout:
    """Even a run in memory may be saved later."""
    require_storable(plan.tables, "view name")
    require_storable(next(iter(plan.tables.values())).index, "id")
    for table in plan.tables.values():
        require_storable([*table.columns, *table.covariates.columns], "column name")
    layout = make_layout(plan)
    for dim in layout.coords.keys() - {"entity"}:
        require_storable(layout.coords[dim], "category or label")
    return layout


def make_header(
    model: Model,
    plan: Plan,
    schedule: Schedule,
    lengths: rounds.Lengths,
    chains: int,
    seed: int,
    start: dict[int, np.ndarray],
    input_name: str,
) -> Header:
    """`model` is the user's, from which `plan` was made."""
    layout = _storable_layout(plan)
    draw_bytes = layout.draw_bytes(_widths([view.components for view in plan.model.views.values()]))
    settings, allowed = rounds.first_round(lengths, chains, seed, rounds.affordable(plan, draw_bytes))
    as_integer(settings.sweeps, "warmup + draws * thin", most=rounds.MOST_SWEEPS)
    kernels = {name: describe(view.kernel) for name, view in plan.model.views.items()}
    return Header(
        run_id=uuid.uuid4().hex,
        model=encode(model),
        chosen_model=encode(plan.model),
        schedule=encode(schedule),
        settings=settings,
        descriptions={
            "kernels": kernels,
            "rho": describe(model.rho),
            "dependence": describe(model.dependence),
            "one_partition": model.dependence.one_partition,
            "schedule": describe(schedule),
            "without_large_moves": views_without_large_moves(plan, schedule),
        },
        approximate=not schedule.exact,
        notes=plan.notes,
        versions=_versions(),
        streams=[[settings.seed, chain] for chain in range(settings.chains)],
        resumable=True,
        layout=layout,
        tables=plan.tables,
        start=start,
        budget=allowed,
        input_name=input_name,
        cluster_names={name: _known_members(plan, name) for name, view in plan.model.views.items() if view.known},
        pending=is_pending(model, plan, start),
    )


def _known_members(plan: Plan, view: str) -> dict[str, list[int]]:
    """One entity of each known class, whose cluster takes the class's name."""
    classes = plan.tables[view].covariates[plan.model.views[view].known].reset_index(drop=True)
    return {str(name): [row] for row, name in classes.dropna().drop_duplicates().items()}


def _widths(components: list[int | None]) -> np.ndarray:
    return np.array([limit or rounds.TYPICAL_COMPONENTS for limit in components])


def expected_widths(header: Header) -> np.ndarray:
    return _widths(header.components)


def other_versions(header: Header) -> str:
    """The packages that differ from those that began the run, in words; empty if none does."""
    began, now = header.versions, _versions()
    return ", ".join(
        f"{name} {began[name]} (now {now[name]})" for name in now if began.get(name, now[name]) != now[name]
    )


def require_room(header: Header, plan: Plan, *, in_memory: bool) -> None:
    widths, settings = expected_widths(header), header.settings
    each_draw = header.layout.draw_bytes(widths)
    latent = sum(
        8 * int(np.prod(part.shape(name, 0)))
        for parts in plan.parts.values()
        for part in parts
        for name, parameter in part.prepared.parameters.items()
        if parameter.axis == "entity"
    )
    working = settings.chains * (plan.n * (40 + 12 * len(widths)) + 2 * latent + 4 * each_draw)
    require_memory(working, f"Running {settings.chains} chains", "Use fewer chains, components or rows.")
    if in_memory:
        require_memory(
            working + settings.chains * settings.draws * each_draw,
            f"Keeping {settings.chains} chains of {settings.draws:,} draws",
            "Give a path, so that the draws stream to disk, or keep fewer draws and raise thin.",
        )
