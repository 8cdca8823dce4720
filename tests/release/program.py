"""A user's program, written against release 45934eb. Every later release must run it as it is.

It uses each public name with each of its arguments, each command with each of its flags, and each study key.
Every function in STEPS takes its own unpacked copy of format_1.tar.gz, and may write there.
"""

import contextlib
import datetime
import io
import json
import shutil
import tomllib
from concurrent.futures import CancelledError

import numpy as np
import obspy
import pandas as pd
import xarray as xr
from distributed import Client
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import dcoda
from dcoda.cli import main

STEPS = []

DAY = 86_400.0

# Exit codes
DONE = 0
BAD_INPUT = 2
STORE_FAILED = 3
CLUSTER_FAILED = 5

# What is in the project
FAMILY = "ev00001"
OTHER_FAMILY = "ev00003"
STATION = "XX.S01"
BAND = (1.0, 4.0)
PERIOD = "2018-09-14"
EVENT_COUNT = 9
PAIR_COUNT = 13

# A synthetic doublet
RATE = 100.0
START = 1.0
TIME = START + np.arange(3000) / RATE
DVV = -0.002
SHIFT = 0.1
CODA_OPTIONS = {
    "sampling_rate": RATE,
    "window": (5, 25),
    "band": (2, 12),
    "start": START,
    "max_dvv": 0.005,
    "max_shift": 0.3,
}
STRETCHING_VARIABLES = {"dvv", "dvv_error", "shift", "cc", "flags"}

P_VELOCITY = 6000.0
S_VELOCITY = 3500.0
DIFFUSIVITY = 5e6


def step(function):
    STEPS.append(function)
    return function


def command(*arguments, code=DONE):
    """Run a command, check its exit code, and return its standard output."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output):
        returned = main([str(argument) for argument in arguments])
    assert returned == code
    return output.getvalue()


def local_client():
    """A cluster of one thread, in this process and on loopback."""
    return Client(
        processes=False, n_workers=1, threads_per_worker=1, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    )


def coda(time):
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(3, 9, 200)
    phases = rng.uniform(0, 2 * np.pi, 200)
    waves = np.sin(2 * np.pi * frequencies * time[:, None] + phases)
    return waves.sum(axis=1) * np.exp(-time / 15)


def doublet():
    return coda(TIME), coda((TIME - SHIFT) * (1 + DVV))


def pulse(arrival):
    """A Ricker wavelet of 8 Hz."""
    argument = (np.pi * 8 * (TIME - arrival)) ** 2
    return (1 - 2 * argument) * np.exp(-argument)


def split_wave(arrival, fast_direction, delay):
    """The north and east components of an S wave that was polarised midway between the fast and slow directions."""
    angle = np.radians(fast_direction)
    fast = pulse(arrival)
    slow = pulse(arrival + delay)
    north = fast * np.cos(angle) - slow * np.sin(angle)
    east = fast * np.sin(angle) + slow * np.cos(angle)
    return north, east


def with_noise(samples, seed):
    """Without noise, the flat stretches around a pulse would count as gaps."""
    return samples + np.random.default_rng(seed).normal(0, 1e-3, np.shape(samples))


# Arrays


@step
def ask_the_version(folder):
    assert command("--version").strip() == dcoda.__version__


@step
def catch_an_error(folder):
    try:
        dcoda.read_catalog(folder / "absent.csv")
    except dcoda.DcodaError:
        return
    raise AssertionError("a missing catalog was read")


@step
def read_a_catalog(folder):
    path = folder / "german.csv"
    path.write_text("id,Herdzeit,lat,lon,depth,mag\nKöln,01/02/2020 03:04:05,50.9,6.9,8,1.5\n", encoding="cp1252")
    catalog = dcoda.read_catalog(
        path=path, encoding="cp1252", day_first=True, depth_unit="km", columns={"time": "Herdzeit"}
    )
    assert catalog["event"].item() == "Köln"
    assert catalog["time"].values[0] == np.datetime64("2020-02-01T03:04:05")
    assert catalog["depth"].item() == 8000
    assert {"latitude", "longitude", "magnitude"} <= set(catalog.variables)
    assert {"pick_event", "pick_station", "pick_phase", "pick_time"} <= set(catalog.variables)


@step
def correlate_traces(folder):
    traces = np.array([pulse(10.0), coda(TIME), pulse(10.2)])
    pairs = dcoda.correlate_pairs(traces=traces, sampling_rate=RATE, max_lag=0.5, min_cc=0.9)
    assert pairs["first"].item() == 0
    assert pairs["second"].item() == 2
    assert_allclose(pairs["cc"], 1, atol=1e-3)
    assert_allclose(pairs["lag"], 0.2, atol=1e-3)


@step
def measure_by_stretching(folder):
    reference, current = doublet()
    result = dcoda.stretching(reference=reference, current=current, **CODA_OPTIONS)
    assert set(result) >= STRETCHING_VARIABLES
    assert_allclose(result["dvv"], DVV, rtol=0.01)
    assert_allclose(result["shift"], SHIFT, rtol=0.01)
    assert result["flags"] == 0


@step
def measure_obspy_and_xarray_data(folder):
    reference, current = doublet()
    traces = [obspy.Trace(samples, {"sampling_rate": RATE}) for samples in (reference, current)]
    of_traces = dcoda.stretching(*traces, window=(5, 25))
    assert_allclose(of_traces["dvv"], DVV, rtol=0.01)

    rows = xr.DataArray([reference, current], dims=("event", "time")).chunk(event=1)
    of_rows = dcoda.stretching(rows[0], rows, sampling_rate=RATE, window=(5, 25))
    assert of_rows["dvv"].chunks is not None
    assert_allclose(of_rows["dvv"], [0, DVV], atol=1e-5)


@step
def measure_in_lapse_windows(folder):
    reference, current = doublet()
    result = dcoda.lapse_windows(reference=reference, current=current, length=4, step=2, **CODA_OPTIONS)
    assert set(result) >= STRETCHING_VARIABLES
    assert {"lapse_time", "delay", "decorrelation", "late_minus_early"} <= set(result.variables)
    assert_allclose(result["local_dvv"], DVV, rtol=0.05)


@step
def measure_by_cross_spectrum(folder):
    reference, current = doublet()
    tone = np.sin(2 * np.pi * 5 * TIME)
    result = dcoda.mwcs(reference=reference, current=current, length=2, step=1, drift=0.0, **CODA_OPTIONS)
    assert set(result) >= STRETCHING_VARIABLES
    assert {"delay", "coherence"} <= set(result)
    assert_allclose(result["dvv"], DVV, rtol=0.02)

    timed = dcoda.mwcs(reference, current, time_signal=(tone, tone), **CODA_OPTIONS)
    assert_allclose(timed["dvv"], DVV, rtol=0.02)


@step
def measure_by_windowed_correlation(folder):
    reference, current = doublet()
    result = dcoda.windowed_correlation(reference=reference, current=current, length=2, step=1, **CODA_OPTIONS)
    assert set(result) >= STRETCHING_VARIABLES
    assert {"lapse_time", "delay", "delay_error", "window_cc"} <= set(result.variables)
    assert_allclose(result["dvv"], DVV, rtol=0.02)


@step
def measure_by_warping(folder):
    reference, current = doublet()
    result = dcoda.warping(reference=reference, current=current, spacing=2, **CODA_OPTIONS)
    assert set(result) >= STRETCHING_VARIABLES
    assert {"lapse_time", "delay", "instant_dvv"} <= set(result.variables)
    assert_allclose(result["dvv"], DVV, rtol=0.02)


@step
def time_a_phase(folder):
    result = dcoda.phase_delay(
        reference=with_noise(pulse(10), seed=0),
        current=with_noise(pulse(10.013), seed=1),
        sampling_rate=RATE,
        window=(9.5, 10.5),
        band=(2, 20),
        start=START,
        max_shift=0.2,
    )
    assert {"delay_error", "cc", "flags"} <= set(result)
    assert_allclose(result["delay"], 0.013, atol=2e-4)


@step
def find_a_split_wave(folder):
    north, east = with_noise(split_wave(10, fast_direction=30, delay=0.05), seed=0)
    result = dcoda.find_splitting(
        north=north, east=east, sampling_rate=RATE, window=(9.6, 10.5), band=(2, 20), start=START, max_delay=0.1
    )
    assert {"fast_direction_error", "delay_error", "note"} <= set(result)
    assert_allclose(result["fast_direction"], 30, atol=2)
    assert_allclose(result["delay"], 0.05, atol=0.002)


@step
def follow_splitting(folder):
    p_time = 6.0
    s_time = 10.0
    delays = [0.05, 0.055]
    horizontals = np.array([split_wave(s_time, fast_direction=30, delay=delay) for delay in delays])
    result = dcoda.splitting_change(
        vertical=with_noise([pulse(p_time), pulse(p_time)], seed=0),
        north=with_noise(horizontals[:, 0], seed=1),
        east=with_noise(horizontals[:, 1], seed=2),
        sampling_rate=RATE,
        p_time=p_time,
        s_time=s_time,
        length=1.0,
        band=(2, 20),
        start=START,
        max_shift=0.3,
        fast_direction=30,
        delay=delays[0],
        max_delay=0.1,
        velocity_ratio=s_time / p_time,
    )
    assert_allclose(result["splitting"], delays[0] / s_time, rtol=0.05)
    assert_allclose(result["change"][1], (delays[1] - delays[0]) / s_time, rtol=0.05)


# Sources


@step
def relocate_a_doublet(folder):
    east_offset = 30.0
    azimuth = np.arange(0, 360, 30)
    takeoff = np.resize([60, 100, 140], len(azimuth))
    distance = np.linspace(5e3, 30e3, len(azimuth))
    nearer = east_offset * np.sin(np.radians(azimuth)) * np.sin(np.radians(takeoff))
    table = {
        "first_id": ["a"] * len(azimuth),
        "second_id": ["b"] * len(azimuth),
        "station": [f"XX.A{angle}" for angle in azimuth],
        "azimuth": azimuth,
        "takeoff": takeoff,
        "p_delay": -nearer / P_VELOCITY,
        "s_delay": -nearer / S_VELOCITY,
        "p_time": distance / P_VELOCITY,
        "s_time": distance / S_VELOCITY,
    }
    result = dcoda.relocate(table=table, p_velocity=P_VELOCITY, s_velocity=S_VELOCITY, times="p_and_s", fit_dvv=True)
    assert {"residual_before", "residual_after"} <= set(result)
    assert_allclose(result["east"], [0, east_offset], atol=0.1)
    assert_allclose(result["north"], 0, atol=0.1)


@step
def separate_two_sources(folder):
    cc = 0.98
    frequency = 5.0
    result = dcoda.source_separation(
        cc=cc, frequency=frequency, velocity=S_VELOCITY, dimensions=3, dvv=DVV, lapse_time=10.0
    )
    phase = np.sqrt(2 * (1 - cc))
    separation = phase / (2 * np.pi * frequency) * S_VELOCITY * np.sqrt(3)
    assert {"wavelengths", "over_quarter_wave", "limit", "offset_dominates"} <= set(result)
    assert_allclose(result["separation"], separation, rtol=0.02)


@step
def turn_a_mechanism(folder):
    change = dcoda.mechanism_change(strike=5, dip=2, rake=1)
    strike, dip, rake = np.radians([5, 2, 1])
    assert_allclose(change, -(4 * strike**2 + dip**2 + rake**2) / 2)  # Kanu (2014), equation 2.15


@step
def estimate_slip(folder):
    stress_drop = 1e6
    rigidity = 20e9
    result = dcoda.fault_slip(magnitude=2.0, stress_drop=stress_drop, rigidity=rigidity)
    crack_slip = 16 / (7 * np.pi) * stress_drop / rigidity * result["radius"]  # Eshelby's circular crack
    assert result["nadeau_johnson_slip"] > 0
    assert_allclose(result["crack_slip"], crack_slip)


# Scattering media


def diffuse_energy(distance, lapse_time):
    """The solution of the diffusion equation in a whole space."""
    spread = 4 * DIFFUSIVITY * lapse_time
    return np.exp(-(distance**2) / spread) / (np.pi * spread) ** 1.5


@step
def describe_media(folder):
    crust = dcoda.Medium(
        model="diffusion", dimensions=3, diffusivity=DIFFUSIVITY, boundary="crust", moho_depth=30e3, moho="absorbing"
    )
    assert crust.moho_depth == 30e3

    block = dcoda.Medium(velocity=3000.0, mean_free_path=0.01, boundary="block", size=(0.1, 0.2, 0.5))
    energy = dcoda.intensity(block, source=(0.05, 0.1, 0.1), receiver=(0.05, 0.1, 0.4), lapse_time=0.05)
    assert_allclose(energy, 1 / np.prod(block.size), rtol=1e-3)  # by then the energy fills the block evenly


@step
def compute_an_intensity(folder):
    medium = dcoda.Medium(diffusivity=DIFFUSIVITY)
    lapse_time = np.array([5.0, 20.0])
    energy = dcoda.intensity(medium=medium, source=(0, 0, 0), receiver=(8e3, 0, 0), lapse_time=lapse_time)
    assert_allclose(energy, diffuse_energy(8e3, lapse_time), rtol=1e-6)


@step
def compute_a_kernel(folder):
    cell = 4e3
    edges = np.arange(-40e3, 40e3 + cell, cell)
    kernel = dcoda.sensitivity_kernel(
        medium=dcoda.Medium(dimensions=2, diffusivity=DIFFUSIVITY),
        source=(-3e3, 0),
        receiver=(3e3, 0),
        lapse_time=10.0,
        grid={"x": edges, "y": edges},
        kind="travel_time",
    )
    assert kernel.dims == ("y", "x")
    assert_allclose(kernel.sum() * cell**2, 10.0, rtol=0.01)
    assert isinstance(dcoda.plot_kernel(kernel=kernel), Figure)


@step
def weigh_a_layer(folder):
    share = dcoda.layer_sensitivity(
        thickness=30e3,
        lapse_time=20.0,
        diffusivity=DIFFUSIVITY,
        source_depth=5e3,
        receiver_depth=0.0,
        moho_depth=30e3,
        moho="reflecting",
    )
    assert_allclose(share, 1, rtol=1e-3)  # the layer is the whole crust


@step
def fit_an_envelope(folder):
    absorption = 0.05
    starts = np.arange(4.0, 40.0)
    records = []
    for distance in (8e3, 12e3, 16e3, 20e3):
        centres = starts + 0.5
        energy = diffuse_energy(distance, centres) * np.exp(-absorption * centres)
        columns = {"record": distance, "distance": distance, "start": starts, "end": starts + 1, "energy": energy}
        records.append(pd.DataFrame(columns))
    result = dcoda.fit_envelopes(table=pd.concat(records), medium=dcoda.Medium(velocity=S_VELOCITY), method="envelope")
    assert_allclose(result["diffusivity"], DIFFUSIVITY, rtol=0.05)
    assert_allclose(result["mean_free_path"], 3 * DIFFUSIVITY / S_VELOCITY, rtol=0.05)
    assert_allclose(result["absorption"], absorption, rtol=0.05)


@step
def fit_a_layer(folder):
    thickness = 4e3
    layer_dvv = -0.01
    lapse_time = np.linspace(2, 60, 30)
    share = dcoda.layer_sensitivity(thickness=thickness, lapse_time=lapse_time, diffusivity=DIFFUSIVITY)
    table = pd.DataFrame({"lapse_time": lapse_time, "dvv": share * layer_dvv, "dvv_error": 1e-6})
    result = dcoda.fit_layer(table=table, medium=dcoda.Medium(diffusivity=DIFFUSIVITY), diffusivity_error=1e3)
    assert {"thin_h_dvv", "layer_dvv", "trial_dvv", "trial_misfit", "note"} <= set(result)
    assert_allclose(result["h_dvv"], thickness * layer_dvv, rtol=0.02)
    assert_allclose(result["thickness"], thickness, rtol=0.05)


@step
def fit_dvv_against_distance(folder):
    a = -20.0
    distance = np.array([5e3, 10e3, 20e3, 40e3])
    table = pd.DataFrame({"distance": distance, "dvv": a / distance, "dvv_error": 1e-5})
    result = dcoda.fit_inverse_distance(table=table)
    assert_allclose(result["a"], a)
    assert_allclose(result["h_dvv"], a / np.sqrt(6 * np.pi))


@step
def image_a_uniform_change(folder):
    angles = np.radians(np.arange(0, 360, 60))
    paths = pd.DataFrame(
        {
            "source_latitude": 36.0,
            "source_longitude": -120.0,
            "source_depth": 0.0,
            "receiver_latitude": 36 + 0.08 * np.cos(angles),
            "receiver_longitude": -120 + 0.1 * np.sin(angles),
            "receiver_depth": 0.0,
        }
    )
    table = paths.merge(pd.DataFrame({"lapse_time": [4.0, 8.0, 12.0]}), how="cross")
    table["delay"] = -DVV * table["lapse_time"]
    table["delay_error"] = 1e-4
    edges = np.linspace(-24e3, 24e3, 9)
    image = dcoda.image_change(
        table=table,
        medium=dcoda.Medium(dimensions=2, diffusivity=DIFFUSIVITY),
        grid={"x": edges, "y": edges},
        quantity="dvv",
        centre=(36.0, -120.0),
        regularisation=1e-3,
        smoothing=6e3,
        points=[(3e3, 3e3)],
        checkerboard=12e3,
    )
    assert {"dvv_error", "resolved", "significant", "sensitivity", "recovery"} <= set(image)
    assert {"checkerboard", "checkerboard_input", "point_spread", "resolution_length"} <= set(image)
    assert_allclose(image["dvv"].sel(x=3e3, y=3e3), DVV, rtol=0.3)


# Drivers


@step
def regress_on_a_driver(folder):
    slope = 1e-3
    lag = pd.Timedelta(days=20)
    days = pd.date_range("2020-01-01", periods=800)
    level = pd.Series(np.sin(np.arange(len(days)) / 30), index=days)
    sampled = level.iloc[100:700:10]
    series = pd.DataFrame({"time": sampled.index + lag, "dvv": slope * sampled.to_numpy(), "dvv_error": 1e-5})
    result = dcoda.regress_driver(series=series, driver=level, max_lag=60 * DAY)
    assert {"intercept", "r_squared", "fitted"} <= set(result)
    assert_allclose(result["slope"], slope, rtol=0.01)
    assert_allclose(result["lag"], lag.total_seconds(), atol=DAY)


@step
def fit_a_healing_step(folder):
    drop = -3e-3
    healing = 1e-3
    healing_time = 20 * DAY
    earthquake = pd.Timestamp("2020-06-03")
    times = pd.date_range("2020-01-01", periods=200, freq="5D")
    since = (times - earthquake).total_seconds().to_numpy()
    healed = healing * np.log10(1 + np.maximum(since, 0) / healing_time)
    series = pd.DataFrame({"time": times, "dvv": np.where(since > 0, drop + healed, 0), "dvv_error": 1e-5})
    result = dcoda.fit_healing(series=series, steps=[earthquake], seasonal=False)
    assert_allclose(result["step"], drop, rtol=0.02)
    assert_allclose(result["healing"], healing, rtol=0.02)
    assert_allclose(result["healing_time"], healing_time, rtol=0.1)


@step
def derive_strain(folder):
    times = pd.date_range("2020-01-01", periods=365)
    strain = 1e-7 * np.cos(2 * np.pi * np.arange(len(times)) / (len(times) - 1))  # it has no trend to remove
    metres_per_degree = 111_195.0
    stations = []
    for name, latitude, longitude in [("A", 0.0, 0.0), ("B", 0.0, 0.1), ("C", 0.1, 0.0)]:
        place = {"station": name, "latitude": latitude, "longitude": longitude}
        east = strain * longitude * metres_per_degree
        stations.append(pd.DataFrame({"time": times, **place, "east": east, "north": 0.0}))
    result = dcoda.gps_strain(table=pd.concat(stations), averaging=2 * DAY)
    assert_allclose(result["east"].min(), strain.min(), rtol=0.05)
    assert_allclose(result["north"], 0, atol=1e-9)


# Simulations


@step
def make_a_random_medium(folder):
    random_medium = dcoda.RandomMedium(
        size=(2000, 1000),
        spacing=25,
        velocity=P_VELOCITY,
        s_velocity=S_VELOCITY,
        fluctuation=0.05,
        correlation_length=60,
        hurst=0.3,
        limit=0.1,
        layers=[{"top": 500, "fluctuation": 0.02}],
        free_surface=True,
    )
    model = random_medium.realise(seed=1)
    assert model["s_velocity"].dims == ("z", "x")
    assert_allclose(model["velocity"], P_VELOCITY, rtol=0.1001)
    assert_allclose(random_medium.background()["velocity"], P_VELOCITY)
    assert {"scattering", "transport"} <= set(random_medium.mean_free_paths(frequency=10))

    hills = dcoda.RandomMedium(size=(2000, 1000), spacing=25, velocity=3000, free_surface=True, topography=(20, 200))
    assert "surface" in hills.realise()


def peak_time(record):
    return abs(record).idxmax("time").item()


@step
def simulate_sound(folder):
    records = dcoda.simulate_acoustic(
        velocity=np.full((40, 60), S_VELOCITY),
        spacing=25,
        source=(200, 500),
        receivers=[(1250, 500)],
        peak_frequency=15,
        duration=0.5,
        free_surface=False,
        sampling_rate=400,
    )
    assert records.dims == ("receiver", "time")
    assert_allclose(peak_time(records[0]), 1050 / S_VELOCITY, atol=0.02)


@step
def simulate_a_solid(folder):
    records = dcoda.simulate_elastic(
        p_velocity=np.full((40, 60), P_VELOCITY),
        s_velocity=S_VELOCITY,
        density=2700,
        spacing=25,
        source=(200, 500),
        mechanism="z",
        receivers=[(1250, 500)],
        peak_frequency=15,
        duration=0.5,
        free_surface=False,
        sampling_rate=400,
    )
    assert records.dims == ("receiver", "component", "time")
    assert_allclose(peak_time(records[0].sel(component="z")), 1050 / S_VELOCITY, atol=0.03)


@step
def simulate_point_scatterers(folder):
    records = dcoda.simulate_foldy(
        scatterers=[(0, 3000), (2000, -2500)],
        velocity=S_VELOCITY,
        sources=[(0, 0)],
        receivers=[(2100, 2800)],
        band=(2, 10),
        duration=4.0,
        mechanisms=[(0, 90, 0)],
        strength=2.0,
        sampling_rate=100,
    )
    assert records.dims == ("source", "receiver", "time")
    assert_allclose(peak_time(records[0, 0]), 3500 / S_VELOCITY, atol=0.1)


@step
def simulate_a_kernel(folder):
    source = (400, 500)
    receiver = (800, 500)
    cell = 100
    lapse_time = 0.3
    intensities = dcoda.simulate_intensities(
        medium=dcoda.RandomMedium(size=(1200, 1000), spacing=25, velocity=3500, fluctuation=0.1, correlation_length=60),
        sources=[source],
        receivers=[receiver],
        peak_frequency=10,
        duration=0.5,
        cell=cell,
        realisations=1,
        seed=2,
        mechanism="explosion",
        components=("z",),
        store=folder / "simulations.zarr",
        client=None,
        workers=0,
        progress=False,
    )
    kernel = intensities.kernel(
        source=source, receiver=receiver, lapse_time=lapse_time, component="z", length=0.3, kind="travel_time"
    )
    assert_allclose(kernel.sum() * cell**2, lapse_time, rtol=1e-3)
    assert "time" in intensities.intensity(position=source, mechanism="explosion").dims


# Studies

EVERY_KEY = """\
store = "every.zarr"

[inputs]
catalog = "events.csv"
stations = "stations.txt"
waveforms = "archive"
channels = ["HH?"]
anonymous = true
connections = 2
duplicate_time = 1.5
encoding = "cp1252"
day_first = true
depth_unit = "km"
columns = { time = "time" }

[exclude]
events = ["ev00007"]
stations = ["XX.S03"]
periods = [{ station = "XX.S02", start = 2018-01-01T00:00:00Z, end = 2018-03-01T00:00:00Z }]

[windows]
before = 5.0
after = 22.0
max_distance = "60 km"
p_velocity = "5.8 km/s"
s_velocity = "3350 m/s"

[signal]
band = [1, 4]

[similarity]
families = "search"
min_cc = 0.85
min_stations = 2
max_separation = "5 km"
max_lag = 0.8
window = [-0.5, 6]
component = "N"
linkage = "complete"

[phases]
length = 2.0
min_cc = 0.7
max_s_minus_p = 0.05

[measure]
methods = ["mwcs", "stretching"]
bands = [[1, 3], [2, 4]]
components = ["Z", "E"]
window = [1, 18]
window_from = "S"
max_dvv = 0.02
max_shift = 1.0
min_snr = 1.5
min_cc = 0.7
end_cc = 0.4
lapse_window = 6.0
lapse_step = 3.0
delay_window = 5.0
clock_drifts = [{ station = "XX.S01", drift = 1e-5, start = 2018-01-01T00:00:00Z, end = 2019-01-01T00:00:00Z }]
pairs_per_event = 3

[series]
method = "chain"
start = 2018-03-01T00:00:00Z
interval = "30 d"
change_dates = [2018-09-14T00:00:00Z]

[slip]
stress_drop = "10 MPa"
rigidity = "20 GPa"

[medium]
model = "radiative_transfer"
dimensions = 3
velocity = "3 km/s"
diffusivity = "20 km2/s"
diffusivity_error = "2 km2/s"
moho_depth = "30 km"
moho = "reflecting"

[relocate]
times = "s_minus_p"
fit_dvv = true
layers = [{ p_velocity = "4 km/s" }, { top = "3 km", p_velocity = "6 km/s" }]

[splitting]
max_delay = 0.2
known = [{ station = "XX.S01", fast_direction = 30, delay = 0.1 }]

[fit]
records_per_station = 5

[image]
quantities = ["scattering"]
cell = "10 km"
cell_height = "5 km"
margin = "8 km"
depth = "20 km"
regularisation = 0.1
smoothing = "4 km"
checkerboard = "20 km"
points = [{ latitude = 36.0, longitude = -120.5, depth = "5 km" }]

[simulation]
waves = "acoustic"
section = 135
fluctuation = 0.1
correlation_length = ["400 m", "200 m"]
hurst = 0.3
limit = 0.4
topography = ["100 m", "1 km"]
source = "z"
realisations = 2
seed = 7

[[simulation.layers]]
top = "2 km"
p_velocity = "6.5 km/s"
s_velocity = "3.8 km/s"
fluctuation = 0.02
correlation_length = "1 km"
hurst = 0.4

[drivers]
files = ["drivers.csv"]
gps = "gps.csv"
max_lag = "60 d"
steps = [2018-09-14T00:00:00Z]
seasonal = true
"""
OTHER_KEYS = """\
store = "other.zarr"
inputs.waveforms = "archive"
medium.mean_free_path = "20 km"  # it cannot be given beside a diffusivity
"""
SI_FACTORS = {"m": 1, "km": 1e3, "m/s": 1, "km/s": 1e3, "km2/s": 1e6, "MPa": 1e6, "GPa": 1e9, "d": DAY}


def assert_read_back(held, written, folder, key):
    """Check that a study holds what its file says: quantities in SI, times in UTC, and paths in the file's folder."""
    if isinstance(written, dict):
        for name, value in written.items():
            inner = held[name] if isinstance(held, dict) else getattr(held, name)
            assert_read_back(inner, value, folder, f"{key}.{name}")
    elif isinstance(written, list):
        for inner, value in zip(held, written, strict=True):
            assert_read_back(inner, value, folder, key)
    elif isinstance(written, datetime.datetime):
        assert held == written.replace(tzinfo=None), key
    elif isinstance(written, str) and " " in written:
        number, unit = written.split()
        assert_allclose(held, float(number) * SI_FACTORS[unit], err_msg=key)
    elif isinstance(written, str):
        assert str(held) in (written, str(folder / written)), key
    else:
        assert held == written, key


@step
def set_every_key(folder):
    path = folder / "every.toml"
    for text in (EVERY_KEY, OTHER_KEYS):
        path.write_text(text)
        study = dcoda.Study.from_toml(path)
        assert_read_back(study, tomllib.loads(text), folder, "study")


@step
def run_with_other_keys(folder):
    """Run every key up to the stage `splitting`. The later stages would simulate a whole crust."""
    sections, _ = EVERY_KEY.split("[drivers]")
    path = folder / "every.toml"
    path.write_text(sections)
    results = dcoda.Study.from_toml(path).run(until="splitting", workers=0, progress=False)
    measurements = results["measurements"].to_dataset().to_dataframe()
    assert set(measurements["station"]) == {"XX.S01", "XX.S02", "XX.S04"}
    assert set(measurements["component"]) == {"Z", "E"}
    assert set(measurements["method"]) == {"mwcs", "stretching"}
    assert set(measurements["band_low"]) == {1, 2}


def study_in_code(folder):
    return dcoda.Study(
        store=folder / "new.zarr",
        inputs={"catalog": folder / "events.csv", "stations": folder / "stations.txt", "waveforms": folder / "archive"},
        windows={"before": 5.0, "after": 22.0},
        signal={"band": BAND},
        similarity={"min_cc": 0.85, "max_separation": 5000.0},
    )


@step
def run_a_study(folder):
    study = study_in_code(folder)
    results = study.run(client=None, until="cluster", workers=0, progress=False)
    assert isinstance(results, xr.DataTree)
    assert set(results["families"]["family"].values) == {FAMILY, OTHER_FAMILY}
    assert "series" not in study.results()


@step
def override_keys(folder):
    study = dcoda.Study.from_toml(path=folder / "study.toml", overrides={"similarity.min_cc": 0.95})
    assert study.similarity.min_cc == 0.95


@step
def run_on_a_cluster(folder):
    study = study_in_code(folder)
    with local_client() as client:
        results = study.run(client, until="ingest", progress=False)
        assert results["events"].sizes["event"] == EVENT_COUNT

        graph = study.graph(stage="correlate")
        assert client.compute(graph["pairs"].sizes["pair"]).result() == PAIR_COUNT

        job = study.submit(client=client, until="cluster")
        assert "families" in job.result(timeout=600)
        assert job.progress()["state"] == "finished"
        assert {"stage", "done", "total"} <= set(job.progress())


@step
def cancel_a_job(folder):
    study = study_in_code(folder)
    with local_client() as client:
        job = study.submit(client)
        job.cancel()
        assert job.progress()["state"] == "cancelled"
        with contextlib.suppress(CancelledError):
            job.result()
            raise AssertionError("a cancelled job gave a result")


# Figures


@step
def draw_the_network(folder):
    study = dcoda.Study.from_toml(folder / "study.toml")
    figures = [
        dcoda.plot_network(study=study, time="2019-01-01", band=BAND),
        dcoda.plot_timeline(study=study),
        dcoda.plot_coverage(study=study),
        dcoda.plot_dvv(study=study, station=STATION, band=BAND),
        dcoda.plot_scattering(study=study, band=BAND),
        dcoda.plot_layers(study=study, period=PERIOD, band=BAND),
        dcoda.plot_drivers(study=study, station=STATION, band=BAND),
        dcoda.plot_image(image=study.results()["dvv_images"].isel(image=0), depth=5e3, wave="S"),
    ]
    for figure in figures:
        assert isinstance(figure, Figure)


@step
def draw_a_family(folder):
    study = dcoda.Study.from_toml(folder / "study.toml")
    figures = [
        dcoda.plot_dvv(study, family=FAMILY),
        dcoda.plot_family(study=study, family=FAMILY, station=STATION, component="N"),
        dcoda.plot_similarity(study=study, family=FAMILY, station=STATION, component="N"),
        dcoda.plot_lapse(study=study, family=FAMILY, station=STATION, band=BAND),
        dcoda.plot_delays(
            study=study, family=FAMILY, first_id="ev00001", second_id="ev00005", station=STATION, band=BAND
        ),
        dcoda.plot_relocation(study=study, family=FAMILY, event_id="ev00005"),
        dcoda.plot_slip(study=study, family=FAMILY),
        dcoda.plot_splitting(study=study, family=FAMILY, station=STATION),
    ]
    for figure in figures:
        assert isinstance(figure, Figure)


@step
def write_a_report(folder):
    study = study_in_code(folder)
    study.run(until="cluster", workers=0, progress=False)  # the first stages have few figures to draw
    first_page = dcoda.write_report(study=study, folder=folder / "report", families=0, progress=False)
    assert first_page == folder / "report" / "index.html"
    assert first_page.is_file()


# Commands


def state_of(study):
    return json.loads(command("status", study, "--json"))["state"]


@step
def start_a_study_by_commands(folder):
    study = folder / "new.toml"
    command(
        "init",
        study,
        "--waveforms",
        folder / "archive",
        "--catalog",
        folder / "events.csv",
        "--stations",
        folder / "stations.txt",
        "--store",
        folder / "elsewhere.zarr",
    )
    assert tomllib.loads(study.read_text())["store"] == "elsewhere.zarr"

    assert command("check", study, "--set", "signal.band=[1, 4]")
    assert state_of(study) == "not_started"
    command("export", study, "events", code=STORE_FAILED)

    command("run", study, "--until", "ingest", "--workers", 0, "--set", "windows.after=22")
    status = json.loads(command("status", study, "--json", "--set", "windows.after=22"))
    assert status["state"] == "incomplete"
    assert status["tables"]["events"] == EVENT_COUNT
    assert state_of(study) == "outdated"


@step
def give_bad_commands(folder):
    command("run", folder / "study.toml", "--set", "similarity.no_such_key=1", code=BAD_INPUT)
    command("export", folder / "study.toml", "no_such_table", code=BAD_INPUT)


@step
def run_on_a_scheduler(folder):
    study = folder / "study.toml"
    shutil.rmtree(folder / "study.zarr")
    scheduler_file = folder / "scheduler.json"
    not_a_certificate = folder / "empty.pem"
    not_a_certificate.touch()
    with local_client() as client:
        address = client.scheduler.address
        client.write_scheduler_file(scheduler_file)
        command("run", study, "--until", "ingest", "--scheduler", address)
        command("run", study, "--until", "prepare", "--scheduler-file", scheduler_file)
        command(
            "run",
            study,
            "--scheduler",
            address,
            "--tls-ca-file",
            not_a_certificate,
            "--tls-cert",
            not_a_certificate,
            "--tls-key",
            not_a_certificate,
            code=CLUSTER_FAILED,  # an unknown flag would give BAD_INPUT
        )
    status = json.loads(command("status", study, "--json"))
    assert status["stages"]["prepare"]
    assert not status["stages"]["correlate"]


@step
def export_in_each_format(folder):
    study = folder / "study.toml"
    text = command("export", study, "pairs", "--format", "csv", "--set", "store=study.zarr")
    assert len(pd.read_csv(io.StringIO(text))) == PAIR_COUNT

    command("export", study, "pairs", "--format", "parquet", "--output", folder / "pairs.parquet")
    assert len(pd.read_parquet(folder / "pairs.parquet")) == PAIR_COUNT

    command("export", study, "pairs", "--format", "netcdf", "--output", folder / "pairs.nc")
    assert xr.load_dataset(folder / "pairs.nc").sizes["pair"] == PAIR_COUNT

    command("export", study, "differential_times", "--format", "hypodd", "--output", folder / "hypodd")
    assert (folder / "hypodd" / "dt.cc").is_file()

    command("export", study, "differential_times", "--format", "growclust", "--output", folder / "growclust")
    assert (folder / "growclust" / "evlist.txt").is_file()

    command("export", study, "families", "--format", "quakeml", "--output", folder / "families.xml")
    assert len(obspy.read_events(folder / "families.xml")) == EVENT_COUNT - 1  # one event repeats no other


@step
def report_by_command(folder):
    study = folder / "study.toml"
    command("run", study, "--until", "cluster", "--workers", 0, "--set", "similarity.min_cc=0.86")
    command(
        "report",
        study,
        "--output",
        folder / "report",
        "--families",
        1,
        "--family",
        OTHER_FAMILY,
        "--set",
        "similarity.min_cc=0.86",
    )
    assert (folder / "report" / "index.html").is_file()


@step
def compare_two_files(folder):
    origins = ["2020-01-01T00:00:00", "2021-01-01T00:00:00"]
    paths = [folder / "reference.mseed", folder / "current.mseed"]
    for samples, origin, path in zip(doublet(), origins, paths, strict=True):
        header = {"station": "A", "channel": "HHZ", "sampling_rate": RATE}
        header["starttime"] = obspy.UTCDateTime(origin) + START
        obspy.Trace(samples, header).write(str(path), format="MSEED")
    text = command(
        "pair",
        *paths,
        "--band",
        *CODA_OPTIONS["band"],
        "--window",
        *CODA_OPTIONS["window"],
        "--origins",
        *origins,
        "--max-dvv",
        0.005,
        "--max-shift",
        0.3,
        "--all-methods",
        "--figure",
        folder / "pair.png",
    )
    rows = pd.read_csv(io.StringIO(text))
    assert set(rows["method"]) >= {"stretching", "mwcs", "windowed_correlation", "warping"}
    assert_allclose(rows["dvv"], DVV, rtol=0.02)
    assert_allclose(rows["shift"], SHIFT, rtol=0.02)
    assert (folder / "pair.png").is_file()


@step
def clean_the_store(folder):
    study = folder / "study.toml"
    series = command("export", study, "series")
    command("clean", study, "--dry-run")
    command("clean", study, "--no-data", "--set", "store=study.zarr")
    assert command("export", study, "series") == series


@step
def ask_for_the_demo(folder):
    """The demo takes a minute, so this only sees it refuse to overwrite a folder."""
    assert "--workers" in command("demo", "--help")
    (folder / "simulated").mkdir()
    command("demo", folder, "--workers", 0, code=BAD_INPUT)
    assert not (folder / "unterhaching").exists()
