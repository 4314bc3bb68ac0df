"""What a result and its report say of the search for missed failure modes."""

import math

from ..reporting.document import Section, Table


def power_text(share: float, flat: float, narrow: float) -> str:
    """Return the line of a printed result, for a region that has this share of the probability."""
    return (
        f"{_percent(flat)} chance to meet a flat region with {share:.0%} of the probability, "
        f"and {_percent(narrow)} a narrow one"
    )


def search_section(runs: int, powers: dict[float, tuple[float, float]], inferred_modes: int) -> Section:
    """Return the report's section. ``powers`` has, by share, the chances of a flat and a narrow region."""
    if runs:
        text = f"The search made {runs} safe runs at far points that the kriging predicted to be safe. "
    else:
        text = "This study made no search for other failure modes. "
    text += (
        "Suppose that the model had one more failure region. The table gives the chance that some run of the "
        "kriging's design would have met it."
    )
    header = ("its probability, as a share of the estimate", "a flat region", "a narrow region")
    rows = [(f"{share:.0%}", _percent(flat), _percent(narrow)) for share, (flat, narrow) in powers.items()]
    parts: list[str | Table] = [
        Table([header, *rows], True),
        "A flat region lies beyond a plane in standard space. A narrow one also needs a variable to lie in a "
        "band, as a resonance does. A region that needs several inputs to be extreme together is met less "
        "often than a flat one.",
    ]
    if inferred_modes > 1:
        parts.append(
            f"The output behaves as the worst of {inferred_modes} smooth parts, and each has a kriging of "
            "its own. Some parts may never fail, and a strongly curved mode may count as several."
        )
    return Section("The search for missed failure modes", text, parts)


def _percent(power: float) -> str:
    """Return a power in whole percent, rounded down. It is measured on too few directions to say 100%."""
    return f"{min(math.floor(100 * power), 99)}%"
