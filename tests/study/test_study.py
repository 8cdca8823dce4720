from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dcoda import DcodaError, Study

BASE = 'store = "s.zarr"\n[inputs]\nwaveforms = "archive"\n'
DIGITS_ONLY = ["%Y", "%Y%m", "%Y%j", "%Y%m%d", "%Y%m%d%H", "%y%m%d%H%M", "%Y%m%d%H%M", "%Y%m%d%H%M%S"]


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.toml").write_text(text, encoding=encoding)
    return Study.from_toml(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_the_file_and_lengths_become_metres(tmp_path, encoding):
    text = BASE + '[similarity]\nmax_separation = "30 mm"\n[windows]\np_velocity = "5km/s"\n'
    study = load(tmp_path, text.replace("\n", "\r\n"), encoding)
    assert (study.store, study.inputs.waveforms) == (str(tmp_path / "s.zarr"), str(tmp_path / "archive"))
    assert (study.similarity.max_separation, study.windows.p_velocity) == (0.03, 5000)
    assert Study.model_validate_json(study.model_dump_json()) == study


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "[similarity]\nmincc = 0.9", "similarity.mincc is not a study key. Did you mean similarity.min_cc"),
        (BASE + "band = [1, 2]", "Did you mean signal.band"),
        (BASE + "[signals]\nband = [1, 2]", "Did you mean signal"),
        (BASE + "[similarity]\nmax_separation = 5", 'needs a unit .* "5 km"'),
        (BASE + "[similarity]\nmin_cc = 90", "similarity.min_cc is 90, but should be less than or equal to 1"),
        (BASE + "[similarity]\nmin_cc = nan", "similarity.min_cc"),
        (BASE + "[signal]\nband = [10, 2]", "signal.band: must run from a lower"),
        (BASE + "[signal]\nband = [2]", "signal.band needs two numbers"),
        (BASE + "[similarity]\nwindow = [0, 90]", "raise windows.before or windows.after"),
        (BASE + "[series]\nstart = 2017", "series.start: 2017 is not a time.*2017-01-01"),
        (BASE + "[series]\nstart = 2017.5", "series.start: 2017.5 is not a time"),
        (BASE + "[series]\nchange_dates = ['20190706']", "series.change_dates: 20190706 is not a time"),
        (BASE + "[drivers]\nsteps = [201907060319]", "drivers.steps: 201907060319 is not a time"),
        (BASE + "[exclude]\nperiods = [{ end = 20160110 }]", "exclude.periods.end: 20160110 is not a time"),
        (BASE + "[series]\nstart = 9999-01-01", "series.start is in the year 9999"),
        (BASE + "[series]\nchange_dates = [1019-07-06]", "series.change_dates is in the year 1019"),
        (BASE + "[measure]\nwindow = [0, 1e6]", "measure.window reaches"),
        (BASE + "[measure]\nwindow = [5000, 25000]", "measure.window reaches"),
        (BASE + "[measure]\nwindow = [5, 5.01]", "measure.window holds fewer"),
        (BASE + "[measure]\nwindow = [-25, -5]", "measure.window ends before"),
        (BASE + "[measure]\nlapse_window = 4\nlapse_step = 1e-6", "measure.lapse_step is 1e-06 s"),
        (BASE + "[series]\ninterval = '1000 y'", "series.interval is 1000 years"),
        (BASE + "[drivers]\nmax_lag = '1000 y'", "drivers.max_lag is 1000 years"),
        (BASE + "[splitting]\nmax_delay = 200", "splitting.max_delay"),
        (BASE + "[measure]\nmin_snr = 1e300", "measure.min_snr is 1e.300, which is far outside"),
        (BASE + "[medium]\ndiffusivity = '1e-300 m2/s'", "medium.diffusivity is 1e-300"),
        (BASE + "[measure]\nclock_drifts = [{station='A.B', drift=0.001, start=2020-01-01, end=2019-01-01}]", "before"),
        (BASE + "duplicate_time = 1e12", "inputs.duplicate_time"),
        ('store = "s.zarr"', "inputs.waveforms is required"),
        ("store = s.zarr", "not valid TOML"),
        (BASE.replace("archive", "s3://me:hunter2@bucket"), "must not hold a credential"),
    ],
)
def test_a_mistake_is_named_in_one_line(tmp_path, text, message):
    with pytest.raises(DcodaError, match=message) as caught:
        load(tmp_path, text)
    assert "\n" not in str(caught.value) and "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "value", ["2017-07-14T02:40:00Z", "2017-07-14T04:40+02:00", np.datetime64("2017-07-14T02:40"), 1_500_000_000]
)
def test_a_time_that_can_be_read_only_one_way_is_taken(value):
    study = Study(store="s.zarr", inputs={"waveforms": "archive"}, series={"start": value})
    assert study.series.start.isoformat() == "2017-07-14T02:40:00"


@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)), st.sampled_from(DIGITS_ONLY), st.sampled_from([int, str])
)
def test_no_date_without_dashes_is_taken_for_seconds(time, form, kind):
    with pytest.raises(DcodaError, match="is not a time"):
        Study(store="s.zarr", inputs={"waveforms": "archive"}, series={"start": kind(time.strftime(form))})
