"""Numbers as solvers and spreadsheets print them and read them."""

import re

# Fortran writes a D or a Q for the E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d+)")
_NOT_FINITE = re.compile(r"[+-]?(nan(\(\w*\))?|inf|infinity|1\.#(INF|IND|QNAN)\w*(E[+-]\d+)?)", re.IGNORECASE)


def read_number(text: str) -> float | None:
    """Return the number that the whole text stands for, or None. Any that is not finite gives NaN."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if found := _NUMBER.fullmatch(text):
        mantissa = found[1] or found[3]
        exponent = found[2] or found[4] or 0
        return float(f"{mantissa}e{exponent}")
    if _NOT_FINITE.fullmatch(text):
        return float("nan")
    return None


def write_number(value: float, width: int) -> str:
    """Return the text of at most ``width`` characters that is nearest to the value.

    It always has a decimal point, because Fortran would otherwise imply one. If no text fits, the result
    has all the digits and is longer than ``width``.
    """
    exact = re.sub(r"^(-?\d+)e", r"\1.0e", str(value))
    if len(exact) <= width:
        return exact
    candidates = []
    # "5." comes last, so that "5.0" wins where both fit: JSON and TOML refuse the first.
    for decimals in [*range(1, width), 0]:
        candidates.append(format(value, f"#.{decimals}f"))
        mantissa, _, exponent = format(value, f"#.{decimals}e").partition("e")
        if exponent:
            candidates.append(f"{mantissa}e{int(exponent)}")
    fitting = [text for text in candidates if len(text) <= width and (float(text) != 0 or value == 0)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=exact)
