"""`how_many`: information criteria and entropy against the number of clusters."""

from typing import Any

import numpy as np

from clic.answers.how_many import HowMany
from clic.errors import ClicError
from clic.plot import canvas, palette, text


def how_many(found: HowMany, *, ax: Any = None) -> np.ndarray:
    """Draw BIC, AIC and -2 elpd, each with its least value filled; and entropy and the smallest cluster's share.

    Returns two axes. `found` is what `clic.how_many` returned.
    """
    if not isinstance(found, HowMany):
        raise ClicError(f"This plot takes what clic.how_many returns, not a {type(found).__name__}.")
    canvas.check(next(iter(found.values())))
    table, axes = found.table, canvas.panels(ax, 2, (4.2, 3.0), 2)
    criteria = {"BIC": table["bic"], "AIC": table["aic"], "-2 elpd": -2 * table["elpd"]}
    shares = {"entropy": table["entropy"], "smallest cluster": table["smallest"]}
    numbers = [f"{k}{'' if converged else '*'}" for k, converged in table["converged"].items()]
    doubt = " (* not converged)" * (not table["converged"].all())
    for each, lines, title in zip(axes, (criteria, shares), ("lower is better", "share"), strict=True):
        for (name, values), colour, marker in zip(lines.items(), palette.CHAINS, "os^", strict=False):
            each.plot(values.index, values, color=colour, marker=marker, markerfacecolor="white", label=name)
            if lines is criteria:
                each.plot(values.idxmin(), values.min(), color=colour, marker=marker)
        each.legend(frameon=False, fontsize="small")
        text.ticks(each.xaxis, table.index, numbers)
        text.label(each, f"number of clusters{doubt}", title)
    axes[1].set_ylim(0, 1.05)
    return axes
