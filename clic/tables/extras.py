"""The optional packages that read some kinds of file."""

import importlib
from pathlib import Path
from typing import Any

from clic.errors import ClicError


def import_extra(module: str, extra: str, file: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ClicError(
            f"Reading {file} needs {module}. Install it with: pip install 'clic-multiview[{extra}]'"
        ) from None
