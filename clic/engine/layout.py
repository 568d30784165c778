"""What a draw holds: the name, group and dimensions of every stored array."""

import re
import unicodedata
from collections.abc import Container, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic.model.config import GammaPrior
from clic.model.part import Part
from clic.model.plan import Plan
from clic.plugin.dependence import edges_of


class Variable(NamedTuple):
    """`dims` follow (chain, draw). Views' weights and kernels' parameters say whose they are in `attrs`."""

    group: str
    dims: tuple[str, ...]
    dtype: str = "float64"
    attrs: Mapping[str, Any] = {}


class Layout(NamedTuple):
    """`coords` has every dimension but chain, draw and `component_dims`, whose sizes the draws decide."""

    variables: dict[str, Variable]
    coords: dict[str, pd.Index]
    component_dims: tuple[str, ...]

    def shape(self, name: str, widths: np.ndarray) -> tuple[int, ...]:
        """One draw's shape, given how many components are stored for each view."""
        sizes = dict(zip(self.component_dims, widths.tolist(), strict=True))
        return tuple(sizes[dim] if dim in sizes else len(self.coords[dim]) for dim in self.variables[name].dims)

    def draw_bytes(self, widths: np.ndarray) -> int:
        return sum(
            int(np.prod(self.shape(name, widths))) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )


def safe_name(text: str, taken: Container[str]) -> str:
    """`text`, changed only as far as NetCDF requires and to differ from the `taken` names."""
    name = re.sub(r"[/\x00-\x1f\x7f]|\s+$", "_", unicodedata.normalize("NFC", text))
    name = name.encode()[-200:].decode(errors="ignore")
    name = name if name[0].isalnum() else f"v_{name}"
    while name in taken:
        name += "_"
    return name


# Name the arrays that a plan's draws will hold.

_RESERVED = {"chain", "draw", "view", "entity", "pair", "n_clusters", "n_components"}


def make_layout(plan: Plan) -> Layout:
    names, views = list(plan.parts), plan.model.views.values()
    variables = {"rho": Variable("posterior", ()), "n_clusters": Variable("posterior", ("view",), "int64")}
    coords = {"view": pd.Index(names), "entity": next(iter(plan.tables.values())).index}
    if len(names) > 1:
        coords["pair"] = pd.Index(_distinct([f"{a} ~ {b}" for a, b in combinations(names, 2)]))
        variables |= dict.fromkeys(("rand", "ari", "tari"), Variable("posterior", ("pair",)))
    if plan.model.dependence.has_edges and (edges := edges_of(plan.steps)):
        coords["edge"] = pd.Index([names[view] for view in edges])
        variables["edge_rho"] = Variable("posterior", ("edge",))
    random_gamma = any(isinstance(view.gamma, GammaPrior) for view in views)
    variables["gamma"] = Variable("posterior" if random_gamma else "clusters", ("view",))
    variables["labels"] = Variable("clusters", ("view", "entity"), "int16")
    variables["n_components"] = Variable("clusters", ("view",), "int64")
    variables["lp"] = Variable("sample_stats", ())

    builder = _Builder(variables, coords)
    for v, (name, parts) in enumerate(plan.parts.items()):
        builder.add_view(v, name, parts)
    return Layout(variables, coords, tuple(builder.component_dims))


def _distinct(labels: list[str]) -> list[str]:
    return labels if len(set(labels)) == len(labels) else [f"{x} ({i})" for i, x in enumerate(labels)]


class _Builder:
    def __init__(self, variables: dict[str, Variable], coords: dict[str, pd.Index]) -> None:
        self.variables, self.coords = variables, coords
        self.component_dims: list[str] = []
        self.taken = _RESERVED | set(variables)

    def claim(self, text: str) -> str:
        self.taken.add(name := safe_name(text, self.taken))
        return name

    def add_view(self, v: int, view: str, parts: list[Part]) -> None:
        self.component_dims.append(component := self.claim(f"{view}_component"))
        self.variables[self.claim(f"{view}_weights")] = Variable("clusters", (component,), attrs={"view": v})
        for p, part in enumerate(parts):
            dims = {"component": component}
            others = [other for other in parts if other is not part]
            for key, parameter in part.prepared.parameters.items():
                if parameter.axis == "entity":
                    continue
                for dim in parameter.dims:
                    if dim not in dims:
                        dims[dim] = self.claim(f"{view}_{dim}{p if others else ''}")
                        self.coords[dims[dim]] = pd.Index(part.coords(dim))
                about = {"view": v, "part": p, "parameter": key, "report": int(parameter.report)}
                if parameter.prior_probability is not None:
                    about["prior_probability"] = parameter.prior_probability
                shared = any(key in other.prepared.parameters for other in others)
                self.variables[self.claim(f"{view}_{key}{p if shared else ''}")] = Variable(
                    "posterior" if parameter.report and not parameter.axis else "clusters",
                    tuple(dims[dim] for dim in parameter.dims),
                    attrs=about,
                )
