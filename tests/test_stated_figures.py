"""The figures that the manual and the README repeat agree with the tables of the validation."""

import csv
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
KRIGING = r"\|(Meta-IS|SUR)\|"
# For each kind of study in "Which method?", the tables and a pattern for their lines, joined by "|".
LINES = {
    "A smooth output, with up to 10 inputs": {
        "papers": r"^(?!lognormal-sum-\d\d).*\|Meta-IS",
        "engineering": r"^(tube|truss-23)\|Meta-IS",
        "unseen": "General, Meta-IS",
    },
    "The same, with the fewest runs": {
        "papers": r"\|(SUR|Vb-AGP)",
        "engineering": r"^(tube|truss-23)\|SUR",
        "unseen": "General, (SUR|kriging with 2 to 8)",
    },
    "A resonance": {"engineering": "^damped", "worst_of": f"^vortex{KRIGING}"},
    "A smooth output, with 50 to 100 inputs": {"papers": r"^lognormal-sum-\d\d"},
    "Hundreds of inputs, or a model that can be run thousands of times": dict.fromkeys(
        ("papers", "engineering", "worst_of", "unseen", "shell_roof"), "CE-AMIS"
    ),
    "Many members or instants, each an output": {
        "engineering": "^(storeys-10-outputs|passage-121)",
        "unseen": "^Systems",
    },
    "The worst of 2 to 8 checks, as one output": {"worst_of": KRIGING, "worst_of_family": ""},
    "A rounded output": {"outputs": f"^(integers|3-digits){KRIGING}", "unseen": "^Rounded, kriging"},
    "A noisy output": {"outputs": f"^unrepeatable{KRIGING}", "engineering": f"^tube-rough{KRIGING}"},
    "An output that has a plateau, jumps or diverges": {
        "shapes": KRIGING,
        "unseen": "^(Reshaped|Unrelated)",
    },
    "A solver with an adjoint, and up to 1,000 inputs": {"aided": "gradient", "aided_families": "gradient"},
    "A coarser mesh that has every mode of failure": {
        "aided": "(biased|plate), coarse",
        "aided_families": "coarse",
    },
    "The probability against the threshold": {"papers": "BSS", "unseen": "BSS"},
    "The threshold for a given probability": {"quantiles": ""},
    "A lifetime, or a smooth random process": {
        "lifetimes": "Meta-IS|SUR",
        "curves": "^smooth.*(IS|SUR)(?<!AMIS)",
    },
    "A rough random process": {"curves": "^rough process, CE-AMIS", "engineering": r"^passage\|"},
    "A fragility curve, or bounds": {"curves": "^(?!.*process)"},
    "The cheapest design that is reliable enough": {"optimisation": ""},
    "An existing structure, with evidence": {"evidence": "^(Meta-IS|SUR)"},
    "A comparison with the classic method": {"papers": "AK-MCS", "unseen": "AK-MCS"},
}


def lines_of(table, pattern):
    with (ROOT / f"doc/figures/{table}.csv").open(encoding="utf-8") as stream:
        return [line for line in csv.DictReader(stream) if re.search(pattern, "|".join(line.values()))]


def number(text):
    return int(text.replace(",", ""))


def stated_ranges():
    page = (ROOT / "doc/which_method.rst").read_text(encoding="utf-8")
    _, *rows = re.findall(r"\* - (.*)\n +- .*\n +- (.*)", page)
    return [(study, *map(number, calls.split(" to "))) for study, calls in rows]


@pytest.mark.parametrize(("study", "least", "most"), stated_ranges())
def test_each_range_of_calls_holds(study, least, most):
    for table, pattern in LINES[study].items():
        calls = [number(line["Calls"]) for line in lines_of(table, pattern)]
        assert least <= min(calls) and max(calls) <= most, table


def test_the_readme_repeats_lines_of_the_validation():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `\w+` \|[^|]*\| ([\w-]+).*\| ([\d,]+) \| ([\d.]+%) \|$", readme, re.MULTILINE)
    assert len(rows) == 6
    for problem, calls, error in rows:
        assert (calls, error) in [
            (line["Calls"], line["Error"]) for line in lines_of("papers", f"^{problem}")
        ]
