"""Ways to write a quantity other than as a bare number: with a unit, as a limit, or as a date."""

import re
from typing import NamedTuple

from clic.tables.cells import is_number

_CURRENCY = r"[A-Z]{0,2}[$¢£¤¥\u20a0-\u20c0]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|Rs\.?"
_AMOUNT = re.compile(
    rf"(?P<sign>[+\-\u2212]?)(?P<before>{_CURRENCY})?\s*(?P<number>[+\-\u2212]?[.,]?\d(?:[\d.,'\s]*\d)?(?:[eE][+-]?\d+)?)"
    rf"\s*(?P<after>{_CURRENCY}|(?:[%‰°℃℉\"'/]|[^\W\d_])(?:[^\W\d_]|[%°/·.]|\^?-?\d(?![\d-])| (?=[^\W\d_]))*)?"
)
_SIMPLE_UNIT = (
    r"[fpnuµμmcdkMG]?(?:g|m|[lL]|s|mol|M|Hz|Pa|J|W|V|cal|Eq|I?U|bp|B|Da|Gy)|mmHg|°\s?[CF]?|[%‰℃℉]|pp[mb]|[br]pm|lbs?|oz|"
    r"ft|in|mi|mph|ha|h|hrs?|hours?|mins?|minutes?|secs?|seconds?|d|days?|wks?|weeks?|mo|months?|y|yrs?|years?|cells|"
    r"percent|counts?|points?|units?"
)
_UNIT = re.compile(rf"{_CURRENCY}|(?:{_SIMPLE_UNIT})?(?:(?:^|[/·])(?:{_SIMPLE_UNIT})|\^?[23²³])*")
_BOUND = re.compile(
    r"(?:[<>]=?|[≤≥])\s*(?:[+-]?[.,]?\d[\d.,eE+-]*\s*\S*|l?lo[dq]|[mu]?dl|uloq|min|max)|"
    r"n\.?d\.?|bdl|bl[dq]|l?lo[dq]|not detected|undetect(?:ed|able)|undetermined|below (?:lo[dq]|detection.*)",
    re.IGNORECASE,
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s?(?:[ap]m|z|utc|[+-]\d\d:?\d\d)?"
_DATE = re.compile(
    rf"(?:(?:[a-z]{{3,9}},? )?(?:[12]\d{{3}}[-/.](?:0?[1-9]|1[0-2]|{_MONTH})[-/.]{_DAY}"
    rf"|{_DAY}[-/.] ?{_DAY}[-/.] ?[12]\d{{3}}|{_DAY}/{_DAY}/\d\d|[0-3]\d[-.][0-3]\d[-.]\d\d"
    rf"|{_DAY}(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[- /,]*(?:\d\d){{1,2}}|{_MONTH} {_DAY}(?:st|nd|rd|th)?,? \d{{4}}"
    rf"|\d{{4}}年\d\d?月\d\d?日)(?:[T, ]+{_TIME})?)|\d\d?:[0-5]\d:[0-5]\d(?:\.\d+)?",
    re.IGNORECASE,
)
# Longer cells are prose, on which the patterns would only spend time.
_LONGEST = 48


class Amount(NamedTuple):
    """`-$1,200` has the number "-1,200" and the unit "$"."""

    number: str
    unit: str


def split_unit(cell: str) -> Amount | None:
    """The parts of a number that is written with a unit or symbol."""
    owed = cell.startswith("(") and cell.endswith(")")  # As accountants write a negative sum.
    if len(cell) > _LONGEST or not (found := _AMOUNT.fullmatch(cell[1:-1] if owed else cell)):
        return None
    number = "-" * owed + found["sign"] + found["number"]
    unit = (found["before"] or "") + (found["after"] or "")
    if owed and not re.fullmatch(_CURRENCY, unit):
        return None
    return Amount(number, unit) if unit and is_number(number) and not is_date(cell) else None


def is_unit(text: str) -> bool:
    """Whether `text` is a currency or a common unit of measurement."""
    return 0 < len(text) <= _LONGEST and bool(_UNIT.fullmatch(text))


def is_bound(cell: str) -> bool:
    """Whether a cell says that the value is beyond what could be measured."""
    return len(cell) <= _LONGEST and bool(_BOUND.fullmatch(cell))


def is_date(cell: str) -> bool:
    return len(cell) <= _LONGEST and bool(_DATE.fullmatch(cell))
