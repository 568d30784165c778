"""One kernel on some of a view's columns, with what it declared checked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from clic.compiled.bundle import Bundle
from clic.errors import ClicError
from clic.model.rows import on_rows
from clic.plugin import Kernel, Parameter, Prepared, Table
from clic.plugin.kernel import can


class Part(NamedTuple):
    kernel: Kernel
    table: Table
    prepared: Prepared

    def shape(self, name: str, components: int) -> tuple[int, ...]:
        sizes = {"component": components, "entity": self.table.shape[0]}
        dims = self.prepared.parameters[name].dims
        return tuple(sizes[dim] if dim in sizes else len(self.coords(dim)) for dim in dims)

    def coords(self, dim: str) -> Sequence[Any]:
        if dim in self.prepared.coords:
            return self.prepared.coords[dim]
        if dim != "column":
            raise ClicError(f"The dimension {dim!r} needs labels, in Prepared(coords=...).")
        return self.table.columns

    def on_rows(self, table: Table, *, is_new: bool = False) -> "Part":
        """The same kernel, with the same centres and scales, on the entities of a view's whole table."""
        return make_part(self.kernel, on_rows(self.table, table, is_new=is_new))


def make_part(kernel: Kernel, table: Table) -> Part:
    name = type(kernel).__name__
    for method in ("prepare", "log_density", "update"):
        if not can(kernel, method):
            raise table.error(f"the kernel {name} has no method {method}; every kernel needs one.")
    part = Part(kernel, table, kernel.prepare(table))
    try:
        _check_declarations(part)
    except ClicError as error:
        raise table.error(f"{name}.prepare: {error}") from None
    if part.prepared.power != table.power:
        raise table.error(
            f"the kernel {name} cannot raise its likelihood to a power. Use power=1, or another kernel. If the "
            "kernel is yours, see `Prepared.power`."
        )
    if table.adjust.shape[1] and not part.prepared.adjusted:
        raise table.error(
            f"the kernel {name} cannot adjust for {table.adjust.columns[0]!r}. Leave adjust out, or use a Gaussian, "
            "t, count, categorical or ordinal kernel."
        )
    return part


def _check_declarations(part: Part) -> None:
    prepared, n = part.prepared, part.table.shape[0]
    if not isinstance(prepared, Prepared):
        raise ClicError(f"It must return a clic.plugin.Prepared, not {type(prepared).__name__}.")
    for name, value in prepared.data.items():
        Bundle({name: value[:0] if isinstance(value, np.ndarray) and value.ndim else value})
    if prepared.features is not None and np.shape(prepared.features)[:1] != (n,):
        raise ClicError(f"features must have a row for each of {n} entities, not shape {np.shape(prepared.features)}.")
    for name, parameter in prepared.parameters.items():
        if not isinstance(parameter, Parameter):
            raise ClicError(f"The parameter {name!r} must be a clic.plugin.Parameter, not {type(parameter).__name__}.")
        dims = parameter.dims
        if {"component", "entity"} & set(dims[1:]) or len(set(dims)) < len(dims):
            raise ClicError(
                f"{name!r} has the dimensions {dims}. Each may appear once, and 'component' or 'entity' only first."
            )
        shape = part.shape(name, 1)[parameter.axis == "component" :]
        for setting in ("start", "scale", "shift", "free", "positive"):
            try:
                np.broadcast_to(getattr(parameter, setting), shape)
            except ValueError:
                raise ClicError(
                    f"{setting} of {name!r} must broadcast to {shape}, the same for every component."
                ) from None


def require_whole_pair(part: Part) -> None:
    """Half of the split-merge pair would leave a new run without its large moves, in silence."""
    for has, lacks in (("draw_component", "log_evidence"), ("log_evidence", "draw_component")):
        if can(part.kernel, has) and not can(part.kernel, lacks):
            raise part.table.error(
                f"the kernel {type(part.kernel).__name__} has {has} but no {lacks}, and split-merge needs both. "
                f"Write {lacks}, or rename {has} if it is only a helper."
            )
