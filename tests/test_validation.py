"""The regression check, the keeping of the long validation's runs, and its use of private parts."""

import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

sys.path.append(str(Path(__file__).parents[1]))
from validation.carry_over import code_digest, open_store
from validation.regression import verdict
from validation.runner import Job, complete
from validation.thesis import DESCENTS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the validation forks")


def runs(seed, stated=0.05, calls=40, seconds=1.0):
    rng = np.random.default_rng(seed)
    return [
        {
            "ratio": 1 + 0.05 * rng.standard_normal(),
            "stated": stated,
            "calls": int(rng.poisson(calls)),
            "converged": True,
            "seconds": seconds * rng.uniform(0.9, 1.1),
            "pace": 0.01,
        }
        for _ in range(200)
    ]


@pytest.mark.parametrize(
    ("now", "words", "has_moved"),
    [
        (runs(0), "identical", False),
        (runs(1), "changed within noise: A", False),
        (runs(1, calls=48), "MOVED A: calls", True),
        (runs(1, stated=0.025), "coverage", True),
        (runs(0, seconds=2.0), "MOVED A: time", True),
    ],
)
def test_the_regression_check_says_what_moved(now, words, has_moved):
    lines, found = verdict({"A": list(zip(runs(0), now))})
    assert words in lines[0] and found == has_moved


def test_comments_and_docstrings_are_no_part_of_the_code(tmp_path):
    digests = []
    for text in ('"""One."""\nx = 1', '"""Two."""\n\nx = (1)  # why', '"""One."""\nx = 2'):
        (tmp_path / "module.py").write_text(text)
        digests.append(code_digest(tmp_path))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("shift", [0.0, 1e-15])
def test_runs_are_kept_only_if_a_sample_of_them_repeats(tmp_path, shift):
    def job(shift):
        return Job("draw", lambda: {"value": ot.RandomGenerator.Generate() + shift}, 3)

    complete([job(0.0)], open_store(tmp_path, "old", [job(0.0)], 1), 1)
    store = open_store(tmp_path, "new", [job(shift)], 1)
    assert store.has(job(shift)) == (shift == 0) == any("``old``: 1 of them" in note for note in store.notes)


def test_the_thesis_protocol_built_from_private_parts_finds_the_probability():
    ot.RandomGenerator.SetSeed(0)
    assert DESCENTS["cantilever"].measure()["ratio"] == pytest.approx(1, abs=0.6)  # its error is 17%
