import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dcoda
from tests.calibration import rayleigh
from tests.simulation import exact

pytestmark = pytest.mark.xdist_group("simulation")

ALPHA, BETA, DENSITY = 3500.0, 2000.0, 2500.0
SETTINGS = {"spacing": 10.0, "peak_frequency": 20.0}


def agreement(found, expected):
    """The least correlation of any trace, and the largest difference as a share of its peak."""
    found, expected = (np.reshape(np.asarray(x, float), (len(x), -1)) for x in (found, expected))
    cc = np.sum(found * expected, axis=1) / np.linalg.norm(found, axis=1) / np.linalg.norm(expected, axis=1)
    return cc.min(), (np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)).max()


def acoustic_against_exact(dimensions, free_surface=False):
    """The records last until every edge could have answered, and some receivers lie beside an edge."""
    source, receivers = np.array([403.0, 296.5]), np.array([[1855.5, 911], [700, 300], [1900, 20], [30, 1180]])
    shape, duration = (120, 200), 2.0
    if dimensions == 3:
        source, receivers = np.array([103.0, 146.5, 122]), np.array([[555.5, 211, 333], [580, 10, 20]])
        shape, duration = (40, 30, 60), 0.6
    found = dcoda.simulate_acoustic(
        np.full(shape, BETA),
        source=source,
        receivers=receivers,
        duration=duration,
        free_surface=free_surface,
        **SETTINGS,
    )
    image, time = source * ([1] * (dimensions - 1) + [-1]), found["time"].values
    waves = [[exact.scalar(point - origin, BETA, time, 20) for point in receivers] for origin in (source, image)]
    return agreement(found, waves[0] - free_surface * np.array(waves[1]))


def elastic_against_exact(mechanism):
    source, receivers = np.array([403.0, 296.5]), np.array([[1855.5, 911], [700, 350], [1900, 20], [30, 1180]])
    found = dcoda.simulate_elastic(
        np.full((120, 200), ALPHA),
        BETA,
        source=source,
        mechanism=mechanism,
        receivers=receivers,
        duration=2.0,
        **SETTINGS,
    )
    return agreement(
        found,
        [
            exact.elastic(point - source, mechanism, ALPHA, BETA, DENSITY, found["time"].values, 20)
            for point in receivers
        ],
    )


def rayleigh_speed_over_exact():
    places = [[2500, 0], [3500, 0]]
    settings = SETTINGS | {"peak_frequency": 10.0, "duration": 2.4, "free_surface": True, "sampling_rate": 2000}
    found = dcoda.simulate_elastic(
        np.full((80, 380), ALPHA), BETA, source=(100, 0), mechanism="z", receivers=places, **settings
    )
    near, far = found.sel(component="z").values
    delay = (np.correlate(far, near, "full").argmax() - len(near) + 1) / 2000
    return 1000 / delay / exact.rayleigh_speed(ALPHA, BETA)


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_acoustic_waves_are_the_exact_ones(dimensions, free_surface):
    cc, difference = acoustic_against_exact(dimensions, free_surface)
    assert cc > 0.999 and difference < 0.04


@pytest.mark.parametrize("mechanism", ["explosion", "x", "z"])
def test_elastic_waves_are_the_exact_ones(mechanism):
    cc, difference = elastic_against_exact(mechanism)
    assert cc > 0.999 and difference < 0.04


def echo(mechanism=None):
    """The difference from a model whose edges are too far off to answer. One wave grazes an edge at 80 degrees."""
    source, receivers, found = (
        np.array([403.0, 296.5]),
        np.array([[1855.5, 911], [700, 350], [1900, 20], [30, 1180]]),
        [],
    )
    for more in (0, 300):
        model = np.full((120 + 2 * more, 200 + 2 * more), ALPHA if mechanism else BETA)
        options = SETTINGS | {"source": source + 10 * more, "receivers": receivers + 10 * more, "duration": 1.6}
        found.append(
            dcoda.simulate_elastic(model, BETA, mechanism=mechanism, **options)
            if mechanism
            else dcoda.simulate_acoustic(model, **options)
        )
    return agreement(*found)[1]


@pytest.mark.parametrize("mechanism", [None, "explosion", "z"])
def test_the_edges_do_not_echo(mechanism):
    assert echo(mechanism) < 0.01


def test_the_rayleigh_wave_has_its_speed():
    assert rayleigh_speed_over_exact() == pytest.approx(1, abs=0.01)


def test_the_rayleigh_wave_has_its_ellipticity():
    assert [row for row in rayleigh.rows(quick=True) if not row.holds] == []


def test_a_force_on_the_surface_and_a_receiver_there_may_change_places():
    solid = SETTINGS | {"p_velocity": ROUGH["velocity"], "s_velocity": ROUGH["s_velocity"], "free_surface": True}
    there = dcoda.simulate_elastic(source=(0, 0), mechanism="x", receivers=[(613, 0)], duration=0.6, **solid)
    back = dcoda.simulate_elastic(source=(613, 0), mechanism="z", receivers=[(0, 0)], duration=0.6, **solid)
    _, difference = agreement(there.sel(component="z"), back.sel(component="x"))
    assert difference < 2e-3


ROUGH = dcoda.RandomMedium(
    size=(900, 700), spacing=10, velocity=ALPHA, s_velocity=2200, fluctuation=0.2, correlation_length=40, limit=0.3
).realise(1)
any_point = st.tuples(st.floats(0, 890), st.floats(5, 690))


@settings(max_examples=6)
@given(a=any_point, b=any_point, free_surface=st.booleans())
def test_source_and_receiver_may_change_places(a, b, free_surface):
    options = SETTINGS | {"duration": 1.0, "free_surface": free_surface}
    there, back = (
        dcoda.simulate_acoustic(ROUGH["velocity"], source=s, receivers=[r], **options) for s, r in ((a, b), (b, a))
    )
    assert agreement(there, back)[1] < 2e-3
    solid = {
        "p_velocity": ROUGH["velocity"],
        "s_velocity": ROUGH["s_velocity"],
        "density": ROUGH["velocity"].values[::-1],
    } | options
    there = dcoda.simulate_elastic(source=a, mechanism="x", receivers=[b], **solid)
    back = [
        dcoda.simulate_elastic(source=b, mechanism=force, receivers=[a], **solid).sel(component="x") for force in "xz"
    ]
    assert agreement(there, np.stack(back, axis=1))[1] < 2e-3


@pytest.mark.parametrize("free_surface", [False, True])
def test_waves_die_away_in_the_roughest_medium(free_surface):
    model = dcoda.RandomMedium(
        size=(600, 500), spacing=8, velocity=ALPHA, s_velocity=2500, fluctuation=1.0, correlation_length=15
    ).realise()
    options = {
        "spacing": 8,
        "peak_frequency": 20,
        "duration": 30,
        "source": (300, 100),
        "receivers": [(20, 20), (580, 480)],
        "free_surface": free_surface,
    }
    for found in (
        dcoda.simulate_acoustic(model["s_velocity"], **options),
        dcoda.simulate_elastic(model["velocity"], model["s_velocity"], mechanism="z", **options),
    ):
        assert abs(found.sel(time=slice(28, None))).max() < 0.02 * abs(found).max()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"peak_frequency": 50}, r"at most 5\.71 m, or a peak_frequency of at most 28\.5 Hz"),
        ({"velocity": np.pad(np.full((9, 9), BETA), 1)}, r"positive everywhere, but is 0 at index \(0, 0\)"),
        ({"velocity": np.full((9, 9), np.nan)}, "positive everywhere"),
        ({"velocity": np.broadcast_to(BETA, (10**6, 10**6))}, r"GB are free.*spacing of"),
        ({"duration": 1e6}, "time steps"),
        ({"receivers": [(5, 500)]}, "outside the model"),
        ({"source": (1, 2, 3)}, r"\(x, z\)"),
        ({"source": (30, 0), "free_surface": True}, "below the free surface"),
    ],
)
def test_what_cannot_work_is_refused_with_what_would(change, message):
    options = SETTINGS | {"velocity": np.full((9, 9), BETA), "source": (30, 30), "receivers": [(5, 5)], "duration": 1}
    with pytest.raises(dcoda.DcodaError, match=message):
        dcoda.simulate_acoustic(**options | change)
