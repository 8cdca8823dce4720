import pytest

from dcoda import DcodaError, Study

BASE = 'store = "s.zarr"\n[inputs]\nwaveforms = "archive"\n'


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
        ('store = "s.zarr"', "inputs.waveforms is required"),
        ("store = s.zarr", "not valid TOML"),
        (BASE.replace("archive", "s3://me:hunter2@bucket"), "must not hold a credential"),
    ],
)
def test_a_mistake_is_named_in_one_line(tmp_path, text, message):
    with pytest.raises(DcodaError, match=message) as caught:
        load(tmp_path, text)
    assert "\n" not in str(caught.value) and "hunter2" not in str(caught.value)
