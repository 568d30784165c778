"""Tables as people save them, brought to the columns that kernels take."""

from clic.tables.read import read_table
from clic.tables.selection import Selection, select
from clic.tables.write import spreadsheet_safe

__all__ = ["Selection", "read_table", "select", "spreadsheet_safe"]
