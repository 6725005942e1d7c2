"""Products and quotients of units as text, whether or not any library knows their names."""

import re
from collections import Counter

from redxr.core.conversion.display import Unit

_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SI_NAMES = {"kg", "m", "s", "K", "J", "W", "V", "T", "C", "N", "rad"}
_TOKEN = re.compile(r"\^-?\d{1,3}|[()/]|[^\s()/^]+")


def factors_of(unit: str) -> dict[str, int]:
    """The exponent of each name in a unit such as "1/(m kg m/s)" or "(V/m)² s/rad"."""
    plain = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda raised: "^" + raised[0].translate(_LOWERED), unit)
    found = _product(_TOKEN.findall(plain[:200])[::-1])
    return {name: power for name, power in found.items() if power and name != "1"}


def _product(tokens: list[str]) -> Counter[str]:
    """Takes `tokens` from the end, up to a closing bracket."""
    total, sign = Counter[str](), 1
    while tokens and (token := tokens.pop()) != ")":
        if token == "/":
            sign = -1
            continue
        factor = _product(tokens) if token == "(" else {token: 1}
        power = int(tokens.pop()[1:]) if tokens and tokens[-1].startswith("^") else 1
        total.update({name: sign * power * own for name, own in factor.items()})
    return total


def is_si(unit: str) -> bool:
    """Whether it is made of SI's units, without any prefix."""
    return factors_of(unit).keys() <= _SI_NAMES


def bare(symbol: str) -> str:
    """`symbol` without brackets around the whole of it."""
    return symbol[1:-1] if re.fullmatch(r"\([^()]*\)", symbol) else symbol


def _held(symbol: str) -> str:
    symbol = bare(symbol)
    return f"({symbol})" if " " in symbol or "/" in symbol else symbol


def raised(unit: Unit, power: int) -> Unit:
    """A power of `unit`."""
    return unit._replace(symbol=bare(unit.symbol)) ** power


def per(above: Unit, below: list[Unit]) -> Unit:
    """One unit over the product of others."""
    size = above.size
    for unit in below:
        size = size / unit.size
    names = [_held(unit.symbol) for unit in below if unit.symbol]
    if not names:
        return Unit(size, above.symbol)
    divisor = names[0] if len(names) == 1 else f"({' '.join(names)})"
    return Unit(size, f"{above.symbol or 1}/{divisor}")
