"""What a result and its report say of the search for missed failure modes."""

import math

from ..reporting.document import Section, Table

_STATED_POWER = 0.99  # at which the report says how visible a mode must be


def power_text(share: float, power: float) -> str:
    """Return the line of a printed result, for a region that has this share of the probability."""
    return f"{_percent(power)} chance to meet a flat region with {share:.0%} of the probability"


def search_section(random_runs: int, powers: dict[float, float], inferred_modes: int) -> Section:
    """Return the report's section. ``powers`` has the chance to meet a flat region of each share."""
    if random_runs:
        least_share = 1 - (1 - _STATED_POWER) ** (1 / random_runs)
        text = (
            f"The search made {random_runs} safe runs at far random points that the kriging predicted to be "
            f"safe. A mode that fails at {least_share:.0%} or more of such points is met with a chance of "
            f"about {_STATED_POWER:.0%}. "
        )
    else:
        text = "This study made no random search for other failure modes. "
    text += "The table counts all the kriging's runs. It is for a further region with a flat limit state."
    rows = [(f"{share:.0%}", _percent(power)) for share, power in powers.items()]
    table = Table([("its probability, as a share of the estimate", "chance that a run met it"), *rows], True)
    parts: list[str | Table] = [
        table,
        "A narrow region, such as a resonance, is met less often. So is one that lies close beside a known "
        "region, and one that needs several inputs to be extreme together.",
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
