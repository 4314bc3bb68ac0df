"""Numbers as solvers and spreadsheets print them."""

import re

# Fortran writes a D or a Q for the E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d+)")
_NOT_FINITE = re.compile(r"[+-]?(nan(\(\w*\))?|inf|infinity|1\.#(INF|IND|QNAN)\w*(E[+-]\d+)?)", re.IGNORECASE)


def read_number(text: str) -> float | None:
    """None unless the whole text is one. NaN stands for any that is not finite."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if found := _NUMBER.fullmatch(text):
        return float(f"{found[1] or found[3]}e{found[2] or found[4] or 0}")
    return float("nan") if _NOT_FINITE.fullmatch(text) else None
