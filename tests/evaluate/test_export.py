import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxnow.errors import InputError
from jaxnow.evaluate.export import export
from jaxnow.runs.spreadsheet import read_csv
from tests.forecasts import AWKWARD

NAMES = [*AWKWARD, "../up", "a_b", "A/B", "ftp://x", "x" * 300]
TABLE = pd.DataFrame({"=score": -1.5, "gap": np.nan}, pd.Index(NAMES, name="model"))


def test_csv_files_stay_in_their_folder_and_hold_no_formula(tmp_path):
    files = export(dict.fromkeys(NAMES, TABLE), tmp_path / "out" / "t.csv")
    assert len({file.name.lower() for file in files}) == len(NAMES)
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == set(files)
    assert {file.parent.name for file in files} == {"out"}
    assert "model,'=score" in files[0].read_text() and "'=1+1,-1.5" in files[0].read_text()
    assert read_csv(files[0], ("model",))["model"].tolist() == NAMES


def test_workbook_cells_are_text_or_numbers(tmp_path):
    (file,) = export(dict.fromkeys(NAMES, TABLE), tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(file)
    assert len(book.sheetnames) == len(NAMES)
    sheet = book["PIB réel"]
    assert [cell.value for cell in sheet["A"]] == ["model", *NAMES]
    assert {(cell.data_type, cell.hyperlink) for cell in (*sheet["A"], *sheet[1])} == {("s", None)}
    assert (sheet["B2"].value, sheet["C2"].value) == (-1.5, None)


def test_latex_escapes_every_special_character(tmp_path):
    names = ["$x_1$", "<a> & 5% #", r"\input{a}", "[1]", "PIB réel"]
    (file,) = export(
        pd.DataFrame({"a_b": names, "v": [1, -2.5, 1e-8, np.nan, 0]}), tmp_path / "t.tex"
    )
    assert file.read_text("utf-8").splitlines()[2:9] == [
        r"a\_b & v \\",
        r"\midrule",
        r"\$x\_1\$ & $1.000$ \\",
        r"\textless{}a\textgreater{} \& 5\% \# & $-2.500$ \\",
        r"\textbackslash{}input\{a\} & $1.00 \times 10^{-8}$ \\",
        r"{[}1] &  \\",
        r"PIB réel & $0.000$ \\",
    ]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.xlsx"):
        export(TABLE, tmp_path / "t.doc")
