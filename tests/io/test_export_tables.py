"""The quick writers of tables give what pandas and xarray would."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st

from dcoda.io import export, export_csv

FORMULA = re.compile(r"(?![-+]?\d+(?:\.\d*)?$)[-+=@\t\r]")
WORDS = st.text("-+=@\t\r\n\",'. 1aé震", max_size=4) | st.text("ev01", max_size=4)
CELLS = {
    "float64": st.floats() | st.floats(-1e-3, 1e-3) | st.floats(width=32) | st.integers(-(10**17), 10**17).map(float),
    "float32": st.floats(width=32),
    "int64": st.integers(-(2**63), 2**63 - 1),
    "uint64": st.integers(0, 2**64 - 1),
    "bool": st.booleans(),
    "datetime64[ns]": st.integers(-(2**63), 2**63 - 1),  # the lowest is NaT
    "str": WORDS,
}


def plain_csv(frame, delimiter):
    frame = frame.copy()
    for name, column in frame.items():
        if column.dtype.kind == "M":
            frame[name] = np.datetime_as_string(column.to_numpy(), unit="ns", timezone="UTC")
        elif column.dtype == "str":
            frame[name] = [f"'{word}" if FORMULA.match(word) else word for word in column]
    return frame.to_csv(sep=delimiter, index=False, lineterminator="\n")


def quick_csv(frames, delimiter=","):
    file = io.StringIO()
    export.write_csv(frames, file, delimiter)
    return file.getvalue()


@st.composite
def frames(draw):
    row_count = draw(st.integers(0, 6))
    columns = {}
    for number, dtype in enumerate(draw(st.lists(st.sampled_from(list(CELLS)), min_size=1, max_size=4))):
        cells = draw(st.lists(CELLS[dtype], min_size=row_count, max_size=row_count))
        columns[f"column {number}"] = pd.array(cells, dtype) if dtype == "str" else np.array(cells, dtype)
    return pd.DataFrame(columns)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(frames(), st.sampled_from(",\t"), st.integers(0, 6))
def test_csv_is_that_of_pandas_byte_for_byte(frame, delimiter, cut):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(export_csv, "_ROWS_AT_ONCE", 4)
        assert quick_csv([frame[:cut], frame[cut:]], delimiter) == plain_csv(frame, delimiter)


def test_numbers_of_every_magnitude_have_the_digits_of_pandas():
    random = np.random.default_rng(0)
    powers = np.r_[10.0 ** np.arange(-20, 24), 2.0 ** np.arange(-20, 60)]
    edges = [powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf), [0.0, np.inf, np.nan, 5e-324]]
    spread = 10 ** random.uniform(-7, 18, 10_000)
    values = np.concatenate([*edges, spread, spread.astype(np.float32), spread.round(2)])
    frame = pd.DataFrame({"positive": values, "negative": -values})
    assert quick_csv([frame]).splitlines() == plain_csv(frame, ",").splitlines()


@pytest.mark.parametrize("dtype", ["str", object, "category"])
def test_missing_text_is_an_empty_cell(dtype):
    frame = pd.DataFrame({"note": pd.Series(["=1", None, "a,b"], dtype=dtype), "count": [1, 2, 3]})
    assert quick_csv([frame]) == 'note,count\n\'=1,1\n,2\n"a,b",3\n'


@pytest.mark.parametrize("row_count", [0, 5])
@pytest.mark.parametrize("order", [1, -1])
def test_netcdf_is_what_xarray_writes(tmp_path, monkeypatch, row_count, order):
    monkeypatch.setattr(export, "_WORDS_AT_ONCE", 2)
    columns = {
        "id": ["a", "", "震", "a", "long one"],
        "time": pd.date_range("2020", periods=5, freq="1001ms", unit="ns"),
        "weak": [True, False, True, True, False],
        "cc": [0.5, np.nan, 1, -1, 0],
    }
    frame = pd.DataFrame(columns).iloc[:row_count, ::order]
    attributes = {name: {"long_name": f"the {name}"} for name in frame}
    export.write_netcdf([frame[:3], frame[3:]], tmp_path / "quick.nc", "row", attributes, {"title": "A table"})

    variables = {
        name: ("row", own.to_numpy(str if name == "id" else None), attributes[name]) for name, own in frame.items()
    }
    xr.Dataset(variables, attrs={"title": "A table"}).to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    quick, plain = (xr.load_dataset(tmp_path / name, decode_cf=False) for name in ("quick.nc", "plain.nc"))
    xr.testing.assert_identical(quick, plain)
    assert list(quick.dtypes.items()) == list(plain.dtypes.items())
