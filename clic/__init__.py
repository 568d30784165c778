"""CLIC: Bayesian multiview clustering with the product centered Dirichlet process."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from clic.errors import ClicError, ClicWarning

if TYPE_CHECKING:
    from clic import partitions, plot, plugin, prior, testing
    from clic.comparison import compare, how_many
    from clic.fit import Fit, join, open
    from clic.model.config import GammaPrior, Model, View
    from clic.robustness import sensitivity, stability
    from clic.run.api import resume, sample
    from clic.run.resolutions import resolutions
    from clic.tables import read_table

__all__ = [
    "ClicError",
    "ClicWarning",
    "Fit",
    "GammaPrior",
    "Model",
    "View",
    "compare",
    "how_many",
    "join",
    "open",
    "partitions",
    "plot",
    "plugin",
    "prior",
    "read_table",
    "resolutions",
    "resume",
    "sample",
    "sensitivity",
    "stability",
    "testing",
]

# Names load on first use, so that `clic --help` does not wait for numba and xarray.
_HOMES = {
    "Fit": "fit",
    "GammaPrior": "model.config",
    "Model": "model.config",
    "View": "model.config",
    "compare": "comparison",
    "how_many": "comparison",
    "join": "fit",
    "open": "fit",
    "read_table": "tables",
    "resolutions": "run.resolutions",
    "resume": "run.api",
    "sample": "run.api",
    "sensitivity": "robustness",
    "stability": "robustness",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"clic.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"clic.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("clic-multiview")
    raise AttributeError(f"module 'clic' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
