"""Files of results as people save them, and the commands that write and read them."""

import csv
import io
import random
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import openturns as ot
import pandas as pd
import pytest
from helpers import child_environment
from hypothesis import given, settings
from hypothesis import strategies as st

from otmetais import DeferredFunction
from otmetais.__main__ import _main
from otmetais.solvers.jobs import all_jobs
from otmetais.solvers.result_rows import read_rows
from otmetais.solvers.run_record import RunRecord, unpack
from otmetais.tables.result_columns import ColumnNames
from otmetais.tables.text_file import read_text_table

POINTS = [[7e10, 0.123456789], [6.5e10, -1.5], [7.5e10, 2.25]]


class Trip:
    """A record that awaits three runs. In the texts that it is told, {0}, {1} and {2} are their ids."""

    def __init__(self, folder, inputs=("E", "load"), outputs=("stress",)):
        self.path = folder / "runs.db"
        self.results = folder / "results.csv"
        self.model = DeferredFunction(inputs, outputs, self.path)
        with pytest.raises(RuntimeError, match="3 runs are awaited"):
            self.model(POINTS)
        self.ids = [job.id for job in all_jobs(RunRecord(self.path, None))]

    def tell(self, text, encoding="utf-8"):
        self.results.write_bytes(text.format(*self.ids).encode(encoding))
        self.model.tell(self.results)

    def workbook(self, **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        workbook.save(self.path.with_name("results.xlsx"))
        return self.path.with_name("results.xlsx")

    @property
    def stored(self):
        return np.ravel(self.model.getOutputSample()).tolist()


@pytest.fixture
def trip(tmp_path):
    return Trip(tmp_path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id;E;load;stress\r\n{0};7E+10;0,123457;1.234,5\r\n{1};6,5E+10;-1,5;0,25\r\n;;;\r\n", "utf-8-sig"),
        ("Résultats\n\nStress [MPa]\tE\tload\n1234.5\t70000000000\t0.123457\n.25\t6.5e10\t−1.5\n", "utf-16"),
        ('sep=,\n"id","stress",\n"{0}","1,234.5",\nid,stress,\n"{1}",0.25,', "cp1252"),
        ("# id stress\n  {0}   1.2345E+03\n# the second night\n  {1}   2.5000E-01\n", "ascii"),
        ("id;stress [N/mm²]\r{0};1\xa0234,5\r{1};0,25\r", "cp1252"),
        ("stress\nid,stress,note\n{0},1234.5,\x1b[32mfine\x1b[0m\n{1},0.25,café\n", "utf-8"),
        ("id,stress,note\n{0},1234.5,収束、完了\n{1},0.25,\n", "cp932"),
    ],
)
def test_files_as_people_save_them(trip, text, encoding):
    trip.tell(text, encoding)
    assert trip.stored == [1234.5, 0.25]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,stress\n", []),
        ("id,E,load,stress,note\n", []),
        ("id,stress\n-,MPa", []),
        ("id,stress\n{0},−2.5\n", [-2.5]),
        ("id,stress\n{0},1.768\n{1},966\n", [1.768, 966]),
        ("id;stress\n{0};1.768\n{1};0.966\n", [1.768, 0.966]),
        ("id;stress\n{0};1,768\n{1};966,5\n", [1.768, 966.5]),
        ("id\tstress\n{0}\t1.768\n{1}\t2.500\n", [1.768, 2.5]),
        ("id;stress;note\n{0};1768;1,500\n", [1768]),
        ("id,stress,seconds\n{0},966,120.5\n{1},970,98.5\n", [966, 970]),
        ("id,stress,iterations\n{0},966,12\n{1},970,9\n", [966, 970]),
        ("id,stress,note\n{0},966.0,120\n{1},970,fine\n{2},980\n", [966, 970, 980]),
        ("id stress [MPa] time [s]\n{0} 1.5 12\n{1}\n{2} 2.5 13\n", [1.5, 2.5]),
        ("id,stress\n[-],[MPa]\n{0},1.5\n{1},2.5\n", [1.5, 2.5]),
        ("id,stress\n,MPa\n{0},1.5\n{1},2.5\n,4\n", [1.5, 2.5]),
        ("id,stress\n{0},1.5\n{1},2.5\n\nTotal,4\nMean of 2,2\n", [1.5, 2.5]),
        ("id,E,load,stress\n{1},6.5e10,-1.5,1.5\n{2},7.5e10,2.25,2.5\n,14e10,0.75,4\n", [1.5, 2.5]),
        ("id,E,load,stress\n{1},6.5e10,-1.5,1.5\n,7.5e10,2.25,2.5\n", [1.5, 2.5]),
        ("E;load;stress\n6,5e10;-1,5;1,5\n7,5e10;2,25;2,5\n14e10;0,75;4\n", [1.5, 2.5]),
        ("E,load,stress\nPa,kN,MPa\n6.5e10,-1.5,1.5\n7.5e10,2.25,2.5\nTotal,0.75,4\n", [1.5, 2.5]),
        ("%eval_id interface E load stress \n1 NO_ID 6.5e10 -1.5 1.5 \n", [1.5]),
        ("id,stress\n{0},1.5\n{1},2.5\n{2},3", [1.5, 2.5, 3]),
        ("id,stress\n{0},1767.93\n{1},1650.21\n{2},1702.4", [1767.93, 1650.21, 1702.4]),
        ("id,stress\n{0},1.2e+06\n{1},1.1e+06\n{2},999000", [1.2e6, 1.1e6, 999000]),
        ("id,stress\n{0},3.10E+08\n{1},2.95E+08", [3.1e8, 2.95e8]),
    ],
)
def test_files_that_are_read(trip, text, expected):
    trip.tell(text)
    assert trip.stored == expected
    assert len(trip.model.ask()) == 3 - len(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("id;stress\n{0};1,234\n", "line 2: '1,234' may hold a decimal sign"),
        ("id;stress\n{0};0,5\n{1};1.234\n", "line 3: '1.234'"),
        ("id;stress\n{0};1.768\n{1};966\n", "line 2: '1.768'.*Write 1.7680.*or 1768"),
        ("id;stress;version\n{0};1.768;2.1\n", "line 2: '1.768'.*ambiguous"),
        ("id\tstress\n{0}\t1.768\n{1}\t966\n", "line 2: '1.768'.*ambiguous"),
        ("id,stress\n{0},0,5\n", "line 2: it has 3 cells"),
        ("id,stress,note\n{0},1,767.9\n", "line 2: '1,767.9'.*ambiguous"),
        ("id,stress,note\n{0},966.5,\n{1},1,767.9,\n", "line 3: '1,767.9'"),
        ("id,stress,time,note\n{0},966.5,11\n{1},1,767.9,12\n", "line 3: '1,767.9'"),
        ("id,stress,note\n{0},966,fine\n{1},1767,9\n", "line 3: '1767,9'"),
        ("id stress note\n{0} 966.5 fine\n{1} 1 767.9\n", "line 3: '1 767.9'"),
        ("id         stress  time\n{0}  1.5     12\n{1}          13\n", "line 3: a cell is blank"),
        ("id         stress  time\n{0}  1.5     12\n{1}          13 s\n", "line 3: a cell is blank"),
        ("id,stress\n{0},#VALUE!\n", "line 2: column 'stress'"),
        ("id,stress\n{0},no licence\n", "leave the cell empty"),
        ("id,stress\n{0},1\n,2\n{2},3\n", "line 3: it has a result, but no id"),
        ("id,stress\n,1\n", "line 2: it has a result, but no id"),
        ("id,E,load,stress\n{1},7.5e10,2.25,1\n", r"line 2: job \d{9} is at"),
        ("id,strain\n{0},2\n", "no header with the outputs 'stress'"),
        ("id,stress [MPa],stress [ksi]\n{0},2,3\n", "several columns for the output 'stress'"),
        ("%eval_id interface E load response_fn_1\n1 NO_ID 6.5e10 -1.5 2\n", "'response_fn_1'. Name the"),
        ("id,stress\n{0},3.10E+08\n{1},2.95", "line 3: the file ends at '2.95'"),
        ("id,stress\n{0},3.10E+08\n{1},2.95E+0", "still be being written"),
        ("id,stress\n{0},1767.90\n{1},1650.21\n{2},1702.4", "still be being written"),
        ("id,stress\n{0},1767.93\n{1},1650.21\n{2},17", "still be being written"),
        ("id,stress,note\n{0},1768,fine\n{1},17", "still be being written"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_files_that_are_refused(trip, text, words):
    with pytest.raises(ValueError, match=words):
        trip.tell(text)
    assert len(trip.model.ask()) == 3


def test_a_row_of_other_units_is_refused(tmp_path):
    trip = Trip(tmp_path, outputs=["stress [MPa]"])
    with pytest.raises(ValueError, match="no unit is converted"):
        trip.tell("id,stress\n-,kPa\n{0},1500\n")
    trip.tell("id,stress\n-,MPa\n{0},1.5\n")
    assert trip.stored == [1.5]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(-2e6, 2e6), min_size=1, max_size=4),
    st.sampled_from(["{:.0f}", "{:.3f}", "{:,.0f}", "{:,.1f}", "{:,.3f}", "{:.3e}"]),
    st.booleans(),
    st.booleans(),
)
def test_a_file_with_semicolons_is_read_rightly_or_refused(values, form, has_decimal_comma, has_last_break):
    texts = [form.format(value) for value in values]
    expected = [float(text.replace(",", "")) for text in texts]
    if has_decimal_comma:
        texts = [text.translate(str.maketrans(".,", ",.")) for text in texts]
    lines = ["id;y", *(f"{row};{text}" for row, text in enumerate(texts))]
    if has_last_break:
        lines.append("")
    try:
        table = read_text_table("\n".join(lines).encode(), "file", ColumnNames("id", ["x"], ["y"]))
    except ValueError as error:
        assert "ambiguous" in str(error) and form not in ("{:.0f}", "{:,.1f}", "{:.3e}")
    else:
        assert table.numbers([1])[:, 0].tolist() == expected


def test_results_of_an_earlier_record_are_refused(tmp_path):
    def start():
        random.seed(0)
        np.random.seed(0)
        ot.RandomGenerator.SetSeed(0)
        return Trip(tmp_path)

    (tmp_path / "first").mkdir()
    earlier = Trip(tmp_path / "first")
    earlier.tell("id,stress\n{0},1\n")
    old_ids = start().ids
    (tmp_path / "runs.db").unlink()
    later = start()
    draw = ot.RandomGenerator.Generate()
    with pytest.raises(ValueError, match=f"no job has the id {old_ids[0]}. .*another record"):
        later.model.tell({"id": np.array(old_ids, float), "stress": [1, 2, 3]})
    ot.RandomGenerator.SetSeed(0)
    assert ot.RandomGenerator.Generate() == draw


def test_an_id_that_was_rounded_or_mistyped_is_no_other_job(tmp_path):
    trip = Trip(tmp_path)
    with pytest.raises(RuntimeError):
        trip.model(ot.Normal(2).getSample(200))
    ids = {job.id for job in all_jobs(RunRecord(trip.path, None))}
    assert len(ids) == 203 and max(ids) < 2**31
    for number in ids:
        text = str(number)
        wrong = {float(f"{number:.8g}"), float(np.float32(number))}
        wrong |= {
            int(text[:place] + digit + text[place + 1 :]) for place in range(9) for digit in "0123456789"
        }
        assert wrong & ids == {number}


def test_jobs_of_a_released_record_keep_their_ids(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "record-2-deferred.db", tmp_path)
    model = DeferredFunction(["a", "b"], ["g"], path)
    with pytest.raises(RuntimeError):
        model([0.5, 0.5])
    *old, new = [job.id for job in all_jobs(RunRecord(Path(path), None))]
    assert old == list(range(1, 11)) and new > 10**8
    model.tell({"id": [8, 9, 10, new], "g": [1, 2, 3, 4]})
    assert not len(model.ask())


def test_nan_from_pandas_is_not_taken_for_a_failure(trip):
    frame = pd.read_csv(io.StringIO("id,stress\n{},1.5\n{},\n,\n{},2.5\n,4\n".format(*trip.ids)))
    with pytest.raises(ValueError, match="row 1: .*dropna"):
        trip.model.tell(frame)
    with pytest.raises(ValueError, match="row 1: .*dropna"):
        trip.model.tell(POINTS, pd.Series([1.5, np.nan, 2.5]))
    trip.model.tell(frame.dropna())
    assert trip.stored == [1.5, 2.5] and len(trip.model.ask()) == 1
    trip.model.tell(frame.dropna(subset="id").astype(object).fillna("nan"))
    assert trip.model.getFailureCauses() == ["nan"]


@pytest.mark.parametrize("outputs", [[1.5, None, 2.5], np.ma.masked_less([1.5, 0, 2.5], 1)])
def test_a_missing_output_is_a_run_that_is_not_back(trip, outputs):
    trip.model.tell(POINTS, outputs)
    assert np.array(trip.model.ask()).tolist() == [POINTS[1]]


def test_outputs_of_one_run_go_by_their_names():
    (row,) = read_rows(ColumnNames("id", ["x"], ["a", "b"]), [[0.5]], pd.Series({"b": 2.0, "a": 1.0}))
    assert unpack(row.outcome.value).tolist() == [1, 2]


def replace_in_sheet(path, replacements):
    """openpyxl stores no value with a formula, so this writes them as a spreadsheet program does."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            text = text.replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for old, new in replacements.items():
                text = text.replace(old, new)
            archive.writestr(name, text)


def test_workbook(trip):
    first, second, third = trip.ids
    jobs = [["id", "E", "load", "stress"], [first, *POINTS[0]]]
    results = [
        ["Night shift"],
        [],
        [None, "id", "Stress", "note"],
        [None, "-", "MPa"],
        [None, first, 1.768, "#REF!"],
        [None, str(second), " 966,5"],
        [None, third, "timeout"],
        [None, "Total", "=SUM(C5:C7)"],
    ]
    trip.model.tell(trip.workbook(chart=[["E", "stress"], [7e10, 5]], jobs=jobs, results=results))
    assert trip.stored == [1.768, 966.5] and trip.model.getFailureCauses() == ["timeout"]


def test_formulas_count_once_they_are_calculated(trip):
    path = trip.workbook(results=[["id", "stress"], [trip.ids[0], "=1-1"], [trip.ids[1], '=""']])
    with pytest.raises(ValueError, match="line 2: the formula =1-1 has not been calculated"):
        trip.model.tell(path)
    replace_in_sheet(path, {"<f>1-1</f><v />": "<f>1-1</f><v>0</v>", '<c r="B3">': '<c r="B3" t="str">'})
    with pytest.raises(ValueError, match="line 2: .* not been calculated"):
        trip.model.tell(path)
    replace_in_sheet(path, {' fullCalcOnLoad="1"': ""})
    trip.model.tell(path)
    assert trip.stored == [0] and len(trip.model.ask()) == 2


@pytest.mark.parametrize(("cell", "words"), [("#DIV/0!", "needs a number"), ("1.768", "ambiguous")])
def test_cells_that_are_refused(trip, cell, words):
    path = trip.workbook(results=[["id", "stress"], [trip.ids[0], 0.5], [trip.ids[1], cell]])
    with pytest.raises(ValueError, match=f"sheet 'results', line 3: .*{words}"):
        trip.model.tell(path)


def test_workbooks_that_are_refused(trip):
    sheet = [["id", "stress"], [trip.ids[0], 0.5]]
    with pytest.raises(ValueError, match="several sheets: 'old', 'new'"):
        trip.model.tell(trip.workbook(old=sheet, new=sheet))
    with zipfile.ZipFile(trip.results, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(ValueError, match="ods, save it as CSV or as xlsx"):
        trip.model.tell(trip.results)
    trip.results.write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with pytest.raises(ValueError, match="old xls workbook"):
        trip.model.tell(trip.results)


def test_a_trip_by_workbook(tmp_path, capsys):
    trip = Trip(tmp_path, inputs=["=1+1", "σ_y"])
    path = str(tmp_path / "jobs.xlsx")
    assert _main(["ask", str(trip.path), "--xlsx", path]) == 0
    workbook = openpyxl.load_workbook(path, data_only=True)
    assert [cell.value for cell in workbook.active[1]] == ["id", "=1+1", "σ_y", "stress"]
    workbook.active["D3"] = 2.5
    workbook.save(path)
    assert _main(["ask", str(trip.path), "--xlsx", path]) == 1 and "exists" in capsys.readouterr().err
    assert _main(["tell", str(trip.path), path]) == 0
    assert trip.model(POINTS[1])[0] == 2.5


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x"])
def test_a_name_is_no_formula_and_comes_back(tmp_path, capsys, name):
    trip = Trip(tmp_path, inputs=[name, "x"])
    _main(["ask", str(trip.path)])
    header, *jobs = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["id", f"'{name}", "x"]
    trip.tell(f"x,{header[1]},stress\n{jobs[1][2]},{jobs[1][1]},2.5\n")
    assert trip.model(POINTS[1])[0] == 2.5


def test_commands_on_a_console_that_is_not_utf_8(tmp_path, monkeypatch):
    trip = Trip(tmp_path, inputs=["σ_y", "x"])
    environment = {**child_environment(), "PYTHONIOENCODING": "cp1252"}
    command = [sys.executable, "-m", "otmetais", "ask", str(trip.path)]
    printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert printed.decode("utf-8").splitlines()[0] == "id,σ_y,x"
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert _main(["status", str(trip.path)]) == 0
