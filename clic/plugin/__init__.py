"""Everything that a plugin may import. The guide is docs/plugins.md."""

from clic.compiled.jit import compiled
from clic.plugin.base import hookimpl
from clic.plugin.loss import Loss
from clic.validation import as_integer, as_number, checked, choice, flag, number, positive

__all__ = [
    "Loss",
    "as_integer",
    "as_number",
    "checked",
    "choice",
    "compiled",
    "flag",
    "hookimpl",
    "number",
    "positive",
]
