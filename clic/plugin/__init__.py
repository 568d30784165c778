"""Everything that a plugin may import, with `clic.plugin.maths` and `clic.plugin.engine`.

The guide is docs/plugins.md.
"""

from clic.compiled.jit import compiled
from clic.plugin.dependence import Dependence, Urn
from clic.plugin.kernel import Fields, Kernel, Parameter, Prepared
from clic.plugin.loss import Loss
from clic.plugin.registry import hookimpl, resolve
from clic.plugin.rho import RhoUpdater
from clic.plugin.schedule import Move, Problem, Schedule
from clic.plugin.simple.kernel import SimpleKernel
from clic.plugin.table import Table
from clic.tables.cells import are_codes
from clic.validation import as_integer, as_names, as_number, checked, choice, flag, number, positive

__all__ = [
    "Dependence",
    "Fields",
    "Kernel",
    "Loss",
    "Move",
    "Parameter",
    "Prepared",
    "Problem",
    "RhoUpdater",
    "Schedule",
    "SimpleKernel",
    "Table",
    "Urn",
    "are_codes",
    "as_integer",
    "as_names",
    "as_number",
    "checked",
    "choice",
    "compiled",
    "flag",
    "hookimpl",
    "number",
    "positive",
    "resolve",
]
