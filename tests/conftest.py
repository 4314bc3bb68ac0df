import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side
os.environ.setdefault("MPLBACKEND", "Agg")

import openturns as ot  # noqa: E402
import pytest  # noqa: E402


@pytest.fixture(autouse=True)
def seeded():
    ot.RandomGenerator.SetSeed(0)


@pytest.fixture(scope="session")
def openturns_log(tmp_path_factory):
    path = tmp_path_factory.mktemp("openturns") / "log.txt"
    ot.Log.SetFile(str(path))
    with path.open(errors="replace") as stream:
        yield stream


@pytest.fixture(autouse=True)
def nothing_deprecated(openturns_log):
    """OpenTURNS announces a deprecation in its own log, where pytest's warning filters do not look."""
    yield
    assert not [line for line in openturns_log.readlines() if "deprecated" in line.lower()]
