"""The table that `clic labels` writes."""

import sys
from collections.abc import Sequence
from typing import Any

import pandas as pd

from clic.errors import printable
from clic.fit import Fit
from clic.store.files import as_path, require_other, require_writable, write_document
from clic.tables import spreadsheet_safe


def write_labels(
    fit: Fit, loss: Any, output: str | None, overwrite: bool, consensus: bool, views: Sequence[str]
) -> None:
    if target := None if output is None else as_path(output):
        require_other(target, fit.path)
        require_writable(target, overwrite)

    def of(view: str) -> list[Any]:
        return [fit.partition(view, loss), fit.membership(view, loss).round(4).add_prefix(f"{view}_p")]

    views = list(dict.fromkeys(views or fit.views))
    seen = pd.DataFrame({view: fit._observed[view] for view in views if fit._members(view)}, fit._entities)
    columns = [*(each for view in views for each in of(view)), seen.loc[:, ~seen.all()].add_suffix("_has_data")]
    if consensus and "consensus" in fit.views:
        columns.append(fit.consensus().rename("consensus_of_all"))
    elif consensus and "consensus" not in views:
        columns += of("consensus")
    table = pd.concat(columns, axis=1)
    text = spreadsheet_safe(table.rename_axis(table.index.name or "row")).to_csv(lineterminator="\r\n")
    if target is None:
        sys.stdout.buffer.write((printable(text.replace("\r\n", "\n")) if sys.stdout.isatty() else text).encode())
        sys.stdout.buffer.flush()
    else:  # Excel reads a file as UTF-8 only if it has a byte-order mark.
        write_document(target, text.encode("utf-8" if text.isascii() else "utf-8-sig"))
