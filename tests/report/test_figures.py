import numpy as np
import pytest

import dcoda
from tests.studies import table


@pytest.mark.parametrize(
    ("name", "options", "label"),
    [("network_series", {}, "network"), ("station_series", {"station": "XX.S02"}, "all families")],
)
def test_the_curve_is_drawn_in_percent(finished, name, options, label):
    (axes,) = dcoda.plot_dvv(finished, **options).axes
    rows = table(finished, name)
    rows = rows[rows["station"] == options["station"]] if options else rows
    (drawn,) = (bars for bars in axes.containers if bars.get_label() == label)
    np.testing.assert_allclose(np.float64(drawn.lines[0].get_ydata()), 100 * rows["dvv"])
    assert "(%)" in axes.get_ylabel()


def test_a_familys_records_are_aligned_across_a_reversal(finished):
    family = table(finished, "families")["family"].value_counts().index[0]
    whole, _ = dcoda.plot_family(finished, family, station="XX.S03").axes
    traces = np.array([line.get_ydata()[200:1200] for line in whole.lines])
    assert len(traces) == 6 and np.corrcoef(traces).min() > 0.9
    assert any("flipped" in label.get_text() for label in whole.get_yticklabels())


def test_an_unknown_name_is_answered_with_known_ones(finished):
    with pytest.raises(dcoda.DcodaError, match=r"no station 'S02'.*XX\.S02"):
        dcoda.plot_dvv(finished, station="S02")
