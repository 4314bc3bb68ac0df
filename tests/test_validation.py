"""The regression check, the keeping of the long validation's runs, and its use of private parts."""

import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

sys.path.append(str(Path(__file__).parents[1]))
from validation.regression import verdict
from validation.report import code_digest
from validation.runner import Job, Store, complete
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
def test_an_interrupted_validation_makes_only_the_missing_runs(tmp_path):
    def job(offset, seeds):
        return Job("draw", lambda: {"value": offset + ot.RandomGenerator.Generate()}, seeds)

    path = tmp_path / "runs.jsonl"
    complete([job(0, seeds=2)], Store(path), 1)
    with path.open("a") as stream:
        stream.write('{"key": "draw", "se')
    complete([job(10, seeds=3)], Store(path), 1)
    assert [int(outcome["value"]) for outcome in Store(path).outcomes(job(0, seeds=3))] == [0, 0, 10]


def test_the_thesis_protocol_built_from_private_parts_finds_the_probability():
    ot.RandomGenerator.SetSeed(0)
    assert DESCENTS["cantilever"].measure()["ratio"] == pytest.approx(1, abs=0.6)  # its error is 17%
