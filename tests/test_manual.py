"""The code of the manual's pages runs, given the names that their prose takes for granted."""

import re
import sys
import textwrap
import types
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event_of, run
from studies import output_of

import otmetais
from validation import ways_of_running

ROOT = Path(__file__).parents[1]
PROBABILITY = 1.10452e-5  # of the first page's event
PAGES = sorted(
    path.relative_to(ROOT / "doc").as_posix()[:-4]
    for path in ROOT.glob("doc/**/*.rst")
    if path.relative_to(ROOT / "doc").parts[0] not in ("auto_examples", "api", "_build", "_templates")
)


def blocks_of(page):
    text = (ROOT / "doc" / f"{page}.rst").read_text()
    found = re.findall(r"^( *)\.\. code-block:: python\n\n((?:\1   .*\n|\n)+)", text, re.MULTILINE)
    return [textwrap.dedent(block) for _, block in found]


def follow(page, **given):
    """The names after each block."""
    model, inputs = ot.SymbolicFunction(["r", "s"], ["r - s"]), ot.Normal([7.0, 1.0], [1.0, 1.0])
    names = {"__name__": "__main__", "ot": ot, "otmetais": otmetais, "solver": model, "inputs": inputs}
    names |= {"output": output_of(model, inputs), "event": event_of(model, inputs), **given}
    states = []
    for block in blocks_of(page):
        exec(block, names)
        states.append(types.SimpleNamespace(**names))
    return states


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_page_with_code_is_followed():
    followed = set(re.findall(r"follow\(\s*\"([\w/]+)\"", Path(__file__).read_text()))
    assert {page for page in PAGES if blocks_of(page)} == followed


@pytest.mark.parametrize("page", PAGES)
def test_no_example_is_hidden_from_the_tests(page):
    """``blocks_of`` reads one form of block. Python in any other form would be shown, but never run."""
    text = (ROOT / "doc" / f"{page}.rst").read_text()
    languages = re.findall(r"^ *\.\. (?:code|code-block|sourcecode)::(.*)", text, re.MULTILINE)
    assert len([one for one in languages if one.strip() != "sh"]) == len(blocks_of(page))
    assert not re.findall(r"^(?! *\.\. ).*::$|^ *>>> .*|^ *\.\. literalinclude::.*", text, re.MULTILINE)


def test_the_gallery_runs_every_example():
    """Sphinx runs the scripts named ``plot_*``. Any other must be imported by one of those."""
    scripts = {path.stem: path.read_text() for path in ROOT.glob("doc/examples/**/*.py")}
    pages = "".join(text for name, text in scripts.items() if name.startswith("plot_"))
    assert not [name for name in scripts if not name.startswith("plot_") and f"import {name}" not in pages]


def test_readme(capsys):
    blocks = re.findall(r"^ *```(.*)\n((?:.*\n)*?) *```$", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert {language for language, _ in blocks} <= {"python", "sh", "text"}
    names = {}
    for language, code in blocks:
        if language == "python":
            exec(textwrap.dedent(code), names)
    assert_right(names["result"], PROBABILITY)
    assert "MetaIS: converged" in capsys.readouterr().out and Path("study.html").exists()


def test_index():
    assert_right(follow("index")[-1].algo.getResult(), PROBABILITY)


def test_studies():
    first, table = follow("studies", chain=ot.RandomVector(ot.Normal()), load=ot.Normal())
    assert_right(first.algo.getResult(), PROBABILITY)
    assert table.inputs.getDimension() == 2


def test_reading():
    assert_right(follow("reading")[-1].result, PROBABILITY)


def test_systems():
    outputs = output_of(ot.IdentityFunction(2), ot.Normal(2))
    union, domain = follow("systems", outputs=outputs, lower=[-3.0] * 2, upper=[3.0] * 2)
    union.algo.run()
    assert union.algo.getResult().hasConverged() and domain.event.isEvent()


def test_lifetimes():
    mesh = ot.RegularGrid(0.0, 0.5, 5)
    field_function = ot.ValueFunction(ot.SymbolicFunction("x", "1.2 * x"), mesh)
    process, lifetime = follow("lifetimes", mesh=mesh, field_function=field_function)
    assert process.algo.getResult().getCumulativeProbabilities()[0] == pytest.approx(1.769e-3, rel=0.2)
    assert lifetime.algo.getMinimumProbability() == 1e-4 and lifetime.algo.getResult().hasConverged()


def test_fewer_runs():
    event = event_of("x1 - x2", inputs := ot.Normal([7.0, 1.0], [1.0, 1.0]))
    (solver := ot.AbdoRackwitz()).setStartingPoint([7.0, 1.0])
    (form := ot.FORM(solver, event)).run()
    earlier, points = run(otmetais.MetaIS, event), inputs.getSample(10)
    algo = follow(
        "fewer_runs",
        algo=otmetais.MetaIS(event),
        coarse=ot.SymbolicFunction(["r", "s"], ["0.9 * r - s"]),
        form=form,
        inputs=points,
        outputs=event.getFunction()(points),
        earlier=earlier,
        gaussian_process_result=earlier.getGaussianProcessRegressionResult(),
    )[-1].algo
    algo.run()
    assert_right(algo.getResult(), PROBABILITY)


def test_causes_and_report():
    result = run(otmetais.MetaIS, event_of("x1 - x2", ot.Normal([7.0, 1.0], [1.0, 1.0])))
    last = follow("causes", result=result, characteristic_values=[5.0, 2.0])[-1]
    assert np.array(last.indices.getResult().getShapleyEffects()) == pytest.approx([0.5, 0.5], abs=0.02)
    report = follow("report", result=result, indices=last.indices, derivatives=last.derivatives)[-1]
    assert report.saved.getProbabilityEstimate() == result.getProbabilityEstimate()
    assert "Shapley" in Path("study.html").read_text(encoding="utf-8")


def test_design():
    quantile, curve, design = follow("design")
    assert quantile.result.getQuantileEstimate() == pytest.approx(6 + 4.265 * 2**0.5, abs=0.1)
    assert curve.result.getProbabilityBounds().getUpperBound()[0] == pytest.approx(0.8413, rel=0.02)
    assert np.array(design.result.getOptimalPoint()) == pytest.approx([1.9, 3.7], abs=0.03)


def test_existing_structures():
    evidence, verdict, follow_up, hazard = follow("existing_structures")
    assert_right(evidence.result, 6.234e-05)  # by quadrature, as is the last one
    assert verdict.algo.getResult().getVerdict() == "met"
    assert "from earlier studies" in str(follow_up.follow_up.getResult())
    assert_right(hazard.yearly, 6.950e-05)


def test_programs(tmp_path, monkeypatch):
    Path("plate").mkdir()
    Path("plate/plate.inp").write_text("S = @load@ on @E@\n")
    Path("ccx").write_text("#!/bin/sh\ncp plate.inp plate.dat\necho Job finished\n")
    Path("ccx").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    page = follow("programs")[-1]
    assert page.solver([2.1e11, 1e4])[0] == page.checked([2.1e11, 1e4])[0] == 1e4
    assert page.margin([2.1e11, 1e4, 3e4])[0] == 2e4


def test_runs_by_hand():
    with pytest.warns(otmetais.ConvergenceWarning):
        first = follow("runs_by_hand")[0]
    assert len(first.model.ask()) >= 8


def test_records():
    page = follow("records")[-1]
    assert page.points.getSize() == page.outputs.getSize() == page.algo.getResult().getCallsNumber()
    page.algo.run()
    assert_right(page.algo.getResult(), PROBABILITY)


def test_solvers():
    algo = follow("solvers", algo=otmetais.MetaIS(event_of("x1", ot.Normal())))[-1].algo
    assert algo.getFailedRunPolicy("timeout") == "ignore"


@pytest.mark.slow
def test_clusters(monkeypatch):
    """Threads of this machine stand in for SLURM's jobs."""
    from dask.distributed import LocalCluster

    def cluster(cores, memory, walltime, worker_extra_args):
        local = LocalCluster(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None)
        local.adapt = lambda minimum_jobs, maximum_jobs: None
        return local

    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=cluster))
    pools = {"ThreadPoolExecutor": ThreadPoolExecutor, "ProcessPoolExecutor": ProcessPoolExecutor}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        states = follow("clusters", **pools)
    for state in (states[1], states[-1]):
        assert state.algo.getResult().getProbabilityEstimate() == pytest.approx(PROBABILITY, rel=0.3)


def test_development():
    states = follow("development", event=otmetais.usecases.load("parabola").event)
    assert len(states) == 3
    for state in states[1:]:
        assert_right(state.algo.getResult(), 3.01631e-3)


@pytest.mark.filterwarnings("ignore::otmetais.ConvergenceWarning")
@pytest.mark.parametrize("way", ways_of_running.WAYS)
def test_the_new_stopping_rule_works_in_every_way_of_running(way, monkeypatch):
    names, rules = {"otmetais": otmetais}, []
    for block in blocks_of("development")[::2]:
        exec(block.partition("algo = ")[0], names)
    review = names["FailureCheck"].review
    monkeypatch.setattr(names["FailureCheck"], "review", lambda *a: rules.append(a[0]) or review(*a))
    case = otmetais.usecases.load("four-branch-6")
    result = way(lambda model: names["NewMethod"](replace(case, model=model).event), case.model)
    assert_right(result, case.probability)
    assert rules[-1].has_passed


def test_the_published_meta_is():
    algo = follow("theory/meta_is", algo=otmetais.MetaIS(otmetais.usecases.load("parabola").event))[-1].algo
    assert algo.getCorrection() == "ratio" and not algo.getSafeguards()
