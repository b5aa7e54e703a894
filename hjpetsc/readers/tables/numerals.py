"""Numbers as locales, spreadsheets and Fortran spell them, respelled for NumPy."""

import re
from collections.abc import Callable

from hjpetsc.errors import InputError
from hjpetsc.readers.keywords import give

# Digits in groups of three, which may be split by the mark that is not the decimal one.
GROUPED = r"(?<![\d.,])[1-9]\d{{0,2}}(?:{mark}\d{{3}})+(?![\d{mark}])"
NUMBER_WITH_MARK = re.compile(r"\d*[.,][\d.,]*(?:[eEdD][-+]?\d+)?")
EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
NUMBER = re.compile(
    r"[-+\u2212]?(?:[.,]?\d[\d.,'\u2019 \xa0\u202f\u2009]*(?:[ed][-+\u2212]?\d+)?|nan|inf|infinity)"
    r"|true|false",
    re.IGNORECASE | re.ASCII,
)


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def join_digit_groups(text: str) -> str:
    """Remove the no-break spaces in 1 500, which would otherwise pass for delimiters."""
    return text if text.isascii() else re.sub(GROUPED.format(mark=r"[\xa0\u202f\u2009]"), _digits, text)


def points_may_group(text: str, delimiter: str | None) -> bool:
    """Whether 1.500 may be fifteen hundred: semicolons suggest such a locale, and so does a 950 beside it."""
    if delimiter == "," or "." not in text or re.search(r"\.(?!\d{3}(?![\deEdD]))", text):
        return False
    return delimiter == ";" or re.search(r"(?<![\d.])\d{3}(?![\d.])", text) is not None


def decimal_mark(text: str, place: Callable[[int], str], points_are_ambiguous: bool) -> str:
    """The decimal mark of `text`, whose commas are not delimiters. `place` names a line, given its index."""
    if "," not in text and not points_are_ambiguous:
        return "."
    ambiguous = None
    for match in NUMBER_WITH_MARK.finditer(text):
        number = match.group()
        if not EITHER_WAY.fullmatch(number):
            last = "," if number.rfind(",") > number.rfind(".") else "."
            return last if number.count(last) == 1 else ".,".replace(last, "")
        ambiguous = ambiguous or match
    if ambiguous is None:
        return "."
    number = ambiguous.group()
    where = place(text.count("\n", 0, ambiguous.start()))
    raise InputError(
        f"{where}: {number!r} can mean {number.replace(',', '.')} or {_digits(ambiguous)}: "
        f"{give('decimal')} as '.' or ',' to name the decimal mark"
    )


def respell(text: str, decimal: str) -> str:
    """`text`, whose cells are split by tabs, with every number in the form that NumPy reads."""
    text = text.replace("\u2212", "-")
    for mark in (",." if decimal == "." else ".,")[0] + " '\u2019":
        if mark in text:
            text = re.sub(GROUPED.format(mark=re.escape(mark)), _digits, text)
    if decimal == ",":
        # Swapped, so that a stray point is refused and not read as a second decimal mark.
        text = text.translate(str.maketrans(",.", ".,"))
    return text.lower().replace("d", "e").replace("true", "1").replace("false", "0")


def _digits(match: re.Match[str]) -> str:
    return re.sub(r"\D", "", match.group())
