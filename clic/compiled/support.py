"""Whether the installed numba can run CLIC's compiled code, and if not, why."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from clic.errors import ClicError

# The minor versions that were tested, as in pyproject.toml. Private names can change in any other, even silently.
OLDEST, NEWEST = (0, 62), (0, 68)

_REMEDY = (
    f'Install a supported one with: pip install "numba>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}". '
    "Stored fits can still be opened and their draws read."
)
_problems: list[str] = []


@contextmanager
def using_numba() -> Iterator[None]:
    """Around what needs numba while a module loads. A failure is kept for `require_numba`."""
    try:
        yield
    except Exception as error:
        _problems.append(f"CLIC cannot work with the installed numba ({type(error).__name__}: {error}). {_REMEDY}")


def numba_works() -> bool:
    return not _problems


def require_numba() -> None:
    if _problems:
        raise ClicError(_problems[0])


def require_names(owner: object, *names: str) -> None:
    """For private names that we replace: if one were gone, the replacement would be ignored in silence."""
    for name in names:
        getattr(owner, name)


with using_numba():
    import numba

    if not OLDEST <= tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= NEWEST:
        _problems.append(f"CLIC does not support numba {numba.__version__}. {_REMEDY}")
    if numba.config.DISABLE_JIT:
        _problems.append(
            "numba's JIT compiler is disabled, and CLIC cannot compute without it. Unset NUMBA_DISABLE_JIT. "
            "To debug a compiled function as Python, call its `py_func`."
        )
