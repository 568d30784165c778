"""Signs that a table which reads without fault is still not what its user meant."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from clic.tables.cells import spell

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_OTHERS = [-1, -9, -88, -98, 888, -888, 997, 998, -998, 8888, -8888, 9998, -32767, -32768, 65535]
_FRACTIONS = [-9.99, 99.9, -99.9, 99.99, -99.99, 999.9, -999.9, 999.99, -999.25, 9999.9, -9999.9]
_CODES = np.array([*_NINES, *np.negative(_NINES), *_OTHERS, *_FRACTIONS])
# Codes for "don't know" and "refused" that mean nothing by themselves, but do beside a short scale.
_SURVEY_CODES = np.array([*range(-9, 0), 7, 8, 9, 66, 77, 88, *range(95, 100), 555, 666, 777, 888, *range(995, 1000)])
_FEWEST_OTHERS = 5
# Among more columns than this, as in a matrix of counts, the odd 99 is to be expected.
_MANY_COLUMNS = 50

_FEATURE = re.compile(
    r"ENS[A-Z]*[GTP]\d|.*_at$|cg\d{6}|rs\d{3}|[NX][MRP]_\d|ILMN_|(?:hsa|mmu)-|chr\w+[:_-]\d|"
    r"(?i:(?:g|gene|probe|feature|protein|peak|otu|asv|snp|taxon|metabolite)[ _.-]?\d+$)"
)
_SAMPLE = re.compile(
    r"GSM\d|TCGA[-.]|GTEX[-.]|[SED]RR\d|.*[ACGT]{12}|"
    r"(?i:(?:s|p|pt|sample|patient|subject|donor|cell|mouse|case|control|ctrl|tumou?r|rep)[ _.-]?\d+$)"
)
_FEATURE_HEADING = re.compile(
    r"(?:gene|probe|probeset|feature|transcript|otu|asv|hugo|ensembl)s?(?:[ _.]?(?:gene_)?(?:id|name|symbol))?|"
    r"symbol|id_ref|#otu id",
    re.IGNORECASE,
)
_GENE_SYMBOL = re.compile(r"([A-Z][A-Za-z]*)[A-Za-z0-9-]{0,6}")
_NAMES_SEEN = 200

_SPELLING = re.compile(r"[\s\u0300-\u036f'\u2019]|(?<=[^\W\d])[-_.](?=[^\W\d])|(?<=.)[.,;]$")
_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+")  # AA, Aa and aa


def missing_codes(frame: pd.DataFrame) -> list[str]:
    """A warning for each value such as -999 that lies far outside the rest of its column."""
    dense = [place for place, dtype in enumerate(frame.dtypes) if isinstance(dtype, np.dtype) and dtype.kind in "if"]
    if not dense or not len(frame):
        return []
    block = frame if len(dense) == frame.shape[1] else frame.iloc[:, dense]
    values = block.to_numpy()
    found: dict[float, list[int]] = {}
    scales: dict[int, np.ndarray] = {}
    for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
        for place in np.flatnonzero(np.isin(extreme, [*_CODES, *_SURVEY_CODES])).tolist():
            column, code = values[:, place], float(extreme[place])
            if len(dense) > _MANY_COLUMNS and 0 < code < 1000 and (column == code).sum() < 3:
                continue
            if len(beyond := _beyond_the_scale(column, len(dense))):
                scales[place] = beyond
            elif code in _CODES and _stands_apart(column, code):
                found.setdefault(code, []).append(place)
    groups = [([code], places) for code, places in found.items()]
    groups += [(np.unique(np.concatenate([*scales.values()])).tolist(), sorted(scales))] if scales else []
    return [_about_codes(block.iloc[:, places], codes) for codes, places in groups]


def _about_codes(frame: pd.DataFrame, codes: list[float]) -> str:
    spelled, more = ", ".join(map(spell, codes)), frame.shape[1] - 1
    return (
        f"Column {frame.columns[0]!r}{f' and {more:,} more' * bool(more)}: the value {spelled.replace(',', ' or')} "
        f"({np.isin(frame, codes).sum():,} in all) lies far from all others, and looks like a code for missing. It is "
        "taken as a number. If it means missing, read the file with "
        f"missing={spelled if len(codes) == 1 else f'[{spelled}]'}, or replace it with NaN."
    )


def _beyond_the_scale(column: np.ndarray, columns: int) -> np.ndarray:
    """The values of a column that are cut off from its scale, such as 1 to 5, if all of them are usual codes."""
    levels, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    first = int(np.searchsorted(levels, 0))
    own = (levels >= 0) & (levels - np.arange(len(levels)) + first == levels[min(first, len(levels) - 1)])
    scale, codes = levels[own], levels[~own]
    is_scale = 2 <= len(scale) <= 11 and scale[0] in (0, 1, 2) and counts[own].sum() > counts[~own].sum()
    if not (is_scale and len(codes) and np.isin(codes, _SURVEY_CODES).all()):
        return codes[:0]
    # A count's tail has gaps too. This many values would be expected in the gap, were it a matter of chance.
    edge, gap = (-1, codes[0] - scale[-1] - 1) if codes[0] > 0 else (0, scale[0] - codes[0] - 1)
    expected = min(gap, 10) * np.sqrt(counts[own][edge] * counts[~own].sum())
    return codes if expected > 10 + np.log(columns) else codes[:0]


def _stands_apart(column: np.ndarray, code: float) -> bool:
    """Whether `code` is the only negative value, or further from the other values than they are from each other."""
    # A survey may have several codes side by side, such as 998 and 999.
    beside = np.abs(column - code) <= (2 if abs(code) > 9 else 0)
    others = column[~beside & ~np.isnan(column) & ~(np.isin(column, _CODES) & (np.abs(column) > 900))]
    if len(others) < _FEWEST_OTHERS or (spread := np.ptp(others)) == 0:
        return False
    gap = np.abs(others - code).min()
    if code < 0 <= others.min() and (code != -1 or others.min() >= 5):
        return True
    # One large count in a skewed column is 99 now and then.
    rare = abs(code) < 100 and beside.sum() == 1
    return code != -1 and gap > spread * (3 if rare else 1)


def spellings(frame: pd.DataFrame) -> list[str]:
    """A warning if categories differ only in case, accents, spaces or a full stop. They may differ on purpose."""
    found = {}
    for name, column in frame.select_dtypes("category").items():
        alike: dict[str, list[str]] = {}
        for level in column.cat.categories:
            plain = _SPELLING.sub("", unicodedata.normalize("NFKD", level).casefold().replace("\N{EN DASH}", "-"))
            alike.setdefault(plain, []).append(level)
        used = ([level for level in group if (column == level).any()] for group in alike.values() if len(group) > 1)
        if not all(map(_GENOTYPE.fullmatch, alike)) and (group := next((g for g in used if len(g) > 1), None)):
            found[name] = group
    return [
        f"Column {name!r}{f' (and {len(found) - 1:,} more)' * (len(found) > 1)} has the categories "
        f"{', '.join(map(repr, group))}, which look like spellings of one. They count as different. If they are "
        f"one, spell them alike, as with frame.replace({dict.fromkeys(group[1:], group[0])})."
        for name, group in list(found.items())[:1]
    ]


def looks_transposed(frame: pd.DataFrame, title: str) -> list[str]:
    """A hint if the rows of a table of numbers are named like features, or its columns like samples."""
    if frame.shape[1] < 3 or len(frame) < 2:
        return []
    heading, labels = frame.index.name, frame.index[:_NAMES_SEEN]
    if labels.inferred_type != "string":
        heading, labels = frame.columns[0], pd.Index(frame.iloc[:_NAMES_SEEN, 0])
        frame = frame.iloc[:0, 1 : _NAMES_SEEN + 1]
    kinds = [dtype.kind for dtype in frame.dtypes.iloc[:_NAMES_SEEN]]
    if labels.inferred_type != "string" or not labels.is_unique or sum(kind not in "iuf" for kind in kinds) > 2:
        return []
    rows, columns = labels.astype(str).tolist(), [str(name) for name in frame.columns[:_NAMES_SEEN]]
    if _mostly(_SAMPLE, rows) or _mostly(_FEATURE, columns):
        return []
    features = _FEATURE_HEADING.fullmatch(str(heading)) or _mostly(_FEATURE, rows)
    accessions = _mostly(_SAMPLE, [name if len(name) > 4 else "" for name in columns])
    if not (features or accessions or (_mostly(_SAMPLE, columns) and _are_symbols(rows))):
        return []
    return [
        f"It looks as if {title} is transposed: its "
        f"rows are named like features ({rows[0]!r}), or its columns like samples ({columns[-1]!r}). Rows are what "
        "gets clustered. To cluster the columns, read the file with transpose=True (--transpose), or pass frame.T."
    ]


def _mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    return 2 * sum(bool(pattern.match(name)) for name in names) > len(names)


def _are_symbols(names: Sequence[str]) -> bool:
    """Gene symbols begin in many ways and often hold a digit, where one study's ids share a beginning."""
    stems = {found[1] for name in names if (found := _GENE_SYMBOL.fullmatch(name))}
    return 2 * len(stems) > len(names) and any(character.isdigit() for name in names for character in name)
