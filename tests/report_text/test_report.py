"""The HTML report."""

import gzip
import pickle
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import openturns as ot
import pytest
from helpers import Counted, event_of, run, run_short
from studies import curve, quantile, result_of, sizing

import otmetais

SUR = otmetais.StepwiseUncertaintyReduction
TAGS = "html head meta title style body h1 h2 p ul li table caption thead tbody tr th td img"


class Report(HTMLParser):
    def __init__(self, result, folder, *sensitivities):
        super().__init__()
        self.text, self.headings, self.pictures = "", [], []
        result.exportToHTML(path := folder / "study.html", *sensitivities)
        self.feed(path.read_text(encoding="utf-8"))
        assert path.stat().st_size < 2e6 and not plt.get_fignums()

    def handle_starttag(self, tag, attributes):
        assert tag in TAGS.split() and not any(name.startswith("on") for name, _ in attributes)
        if tag == "img":
            assert dict(attributes)["src"].startswith("data:image/png;base64,iVBOR")
            self.pictures.append(dict(attributes)["alt"])

    def handle_data(self, data):
        self.text += data + " "
        if self.lasttag == "h2" and data.strip():
            self.headings.append(data.partition(". ")[2])


def test_a_converged_study(tmp_path):
    model = Counted()
    result = run(otmetais.MetaIS, model.event, 0.07)
    others = [kind(result) for kind in (otmetais.TargetSensitivity, otmetais.ScoreFunctionSensitivity)]
    for one in others:
        one.run()
    report = Report(result, tmp_path, *(one.getResult() for one in others))
    assert report.headings == [
        "The answer",
        "The inputs",
        "The event",
        "Convergence",
        "The limit state",
        "Checks of the kriging",
        "The search for missed failure modes",
        "Where it fails",
        "Failed runs",
        "Which inputs cause the failure",
        "How the probability responds",
        "What the error bar does not cover",
        "The model and its record",
        "Settings and versions",
    ]
    assert len(report.pictures) == 6 and len(model.points) == result.getCallsNumber()
    for text in (f"{result.getProbabilityEstimate():.2e}", "Converged", "Variation 0.07", ot.__version__):
        assert text in report.text
    assert (
        "-1.6 0 1.6" in report.text
        and "given" not in report.text.partition("versions")[2]
        and "NOT CONVERGED" not in report.text
    )


@pytest.mark.parametrize("algorithm", [SUR, otmetais.EllipticalCEAMIS])
def test_names_and_messages_stay_text(algorithm, tmp_path):
    def formula(x):
        if x[0] > 2:
            raise RuntimeError("<script>alert('x')</script> & more")
        return 3 - x[1]

    distribution, model = ot.Normal(2), Counted(formula).function
    distribution.setDescription(['<img src="x" onerror="y">', r"$\nosuch{$ 荷重"])
    model.setOutputDescription(["</table>$a_$"])
    report = Report(run(algorithm, event_of(model, distribution), FailedRunPolicy="failure"), tmp_path)
    for text in (
        *distribution.getDescription(),
        "</table>$a_$",
        "<script>alert('x')</script> & more",
        "as a failure",
    ):
        assert text in report.text


@pytest.mark.parametrize("formula, calls", [("3 - x1 - sin(3 * x2)", 14), ("50 + x1^2 + x2^2", 14)])
def test_a_run_that_has_not_converged_says_so_first(formula, calls, tmp_path):
    result = run_short(SUR, event_of(formula, ot.Normal(2)), 0.01, MaximumCallsNumber=calls)
    text = Report(result, tmp_path).text
    assert text.index("NOT CONVERGED") < text.index("The answer") and "may be too narrow" in text


@pytest.mark.parametrize(
    "make, picture",
    [(quantile, "Exceedance curve"), (sizing, "Cost along the way"), (curve, "Probability against")],
)
def test_quantiles_designs_and_curves(make, picture, tmp_path):
    report = Report(result_of(make()), tmp_path)
    assert any(one.startswith(picture) for one in report.pictures) and "design point" in report.text
    with pytest.warns(otmetais.ConvergenceWarning):
        stopped = result_of(make(), StopCallback=lambda: True)
    assert "NOT CONVERGED" in Report(stopped, tmp_path).text


@pytest.mark.slow
def test_results_of_the_last_release(tmp_path):
    path = Path(__file__).parents[1] / "data" / "pickles-2-studies.pkl.gz"
    results = [algo.getResult() for algo, *_ in pickle.loads(gzip.decompress(path.read_bytes()))]
    for result in results:
        text = Report(result, tmp_path).text
        assert "did not keep its settings" in text and "design point" in text


def test_bad_arguments(tmp_path):
    result = run(SUR, Counted().event)
    with pytest.raises(ValueError, match="folder that exists"):
        result.exportToHTML(tmp_path / "none" / "study.html")
    with pytest.raises(TypeError, match="getResult"):
        result.exportToHTML(tmp_path / "study.html", otmetais.TargetSensitivity(result))
    assert not list(tmp_path.iterdir())


def test_a_signed_report_keeps_the_users_text_as_text(tmp_path):
    result = run(otmetais.EllipticalCEAMIS, event_of("3 - x1", ot.Normal(2)))
    path = tmp_path / "signed.html"
    result.exportToHTML(path, title="<b>Hall</b> σ", author="R&D", notes="<script>1</script>\r\n\r\nSecond.")
    page = path.read_text(encoding="utf-8")
    assert "<h1>&lt;b&gt;Hall&lt;/b&gt; σ</h1>" in page and "<script>" not in page
    assert page.index("The answer") < page.index("<p>Second.</p>") < page.index("<td>R&amp;D</td>")
    with pytest.raises(TypeError, match="notes must be a text"):
        result.exportToHTML(path, notes=["a"])
