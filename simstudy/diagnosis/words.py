"""Numbers and lists, as they stand in a sentence."""


def from_to(old: float, new: float, digits: int = 3) -> str:
    """With enough digits to tell the two apart."""
    while number(old, digits) == number(new, digits) and digits < 8:
        digits += 1
    return f"from {number(old, digits)} to {number(new, digits)}"


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, and with no exponent where the whole number will do."""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def join(phrases: list[str]) -> str:
    """As a list in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))
