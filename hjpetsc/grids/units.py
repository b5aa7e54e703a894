"""Units of length, as files spell them."""

import re

# For each symbol: its spellings, and its length in metres.
LENGTHS = {
    "m": ("m|met(er|re)s?", 1.0),
    "km": ("km|kilomet(er|re)s?", 1e3),
    "cm": ("cm|centimet(er|re)s?", 1e-2),
    "mm": ("mm|millimet(er|re)s?", 1e-3),
    "um": ("[u\u00b5\u03bc]m|micromet(er|re)s?|microns?", 1e-6),
    "ft": ("ft|f(oo|ee)t|international[ _]f(oo|ee)t", 0.3048),
    "US ft": ("us[ _]survey[ _]f(oo|ee)t|us-ft|ftus|foot_us", 1200 / 3937),
    "mi": ("mi|miles?", 1609.344),
    "nmi": ("nmi|nautical[ _]miles?", 1852.0),
}
UNIT_IN_NAME = re.compile(r"[(\[]([^)\]]*)[)\]]|[_ /](k?m|ft|deg\w*)$")


def symbol_of(unit: str) -> str | None:
    return next((symbol for symbol, (names, _) in LENGTHS.items() if re.fullmatch(names, unit.strip().lower())), None)


def metres_in(unit: str) -> float | None:
    symbol = symbol_of(unit)
    return None if symbol is None else LENGTHS[symbol][1]


def length_in_speed(unit: str) -> str:
    """As in `m/s` or `km s-1`."""
    return re.split(r"/| per | ?\.?s(?:\^|\*\*)?-1", unit)[0]


def unit_in(name: str) -> str:
    """As in `depth (km)` or `x_m`."""
    found = UNIT_IN_NAME.search(name)
    return (found[1] or found[2] or "").strip() if found else ""
