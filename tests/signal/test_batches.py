"""The fast ways to clean and to filter give what the plain ones give."""

from itertools import groupby

import numpy as np
from hypothesis import given, strategies as st

from dcoda.flags import Flag
from dcoda.signal import quality, resampling
from dcoda.signal.record import Record, Trace, filtered_together, filtered_with_flags

BAND = (2, 10)
SEEDS = st.integers(0, 10_000)


def faulty(rng, count):
    samples = np.rint(rng.normal(0, rng.choice([0.5, 3, 100]), count))
    for first in rng.integers(0, count, 4):
        samples[first : first + rng.integers(1, 5)] += rng.choice([30, 1e5])
    for value in (0, np.nan):
        first = rng.integers(0, 2 * count)
        samples[first : first + rng.choice([1, 49, 50, 300])] = value
    return samples


def plainly_cleaned(samples, least_flat):
    runs = [list(run) for _, run in groupby(samples.tolist())]
    samples = np.concatenate([np.full(len(run), np.nan) if len(run) >= least_flat else run for run in runs])
    has_spike = False
    for away in range(2, len(samples) - 4):
        steps = np.abs(np.diff(samples))
        if not steps[away] > 4 * (steps[away - 1] + steps[away - 2]):
            continue
        for back in range(away + 1, away + 4):
            usual = np.nanmax(np.r_[0, steps[max(0, away - 24) : away], steps[back + 1 : back + 24]])
            jump = min(steps[away], steps[back])
            if jump > 8 * usual > 0 and abs(samples[back + 1] - samples[away]) < jump / 2:
                samples[away : back + 2] = np.linspace(samples[away], samples[back + 1], back + 2 - away)
                has_spike = True
                break
    return samples, has_spike


@given(SEEDS, st.sampled_from([7, 60, 600]))
def test_screening_misses_no_spike_and_no_flat_stretch(seed, count):
    samples = faulty(np.random.default_rng(seed), count)
    expected, has_spike = plainly_cleaned(samples, least_flat=50)
    cleaned, flags = quality.clean(samples, 100, BAND)
    np.testing.assert_allclose(cleaned, expected, atol=1e-9)
    assert bool(flags & Flag.SPIKE.value) == has_spike


@given(SEEDS, st.sampled_from([0.2, 1.5, 2.5, 9]))
def test_a_record_is_clipped_if_it_stays_at_an_extreme_five_times(seed, limit):
    rng = np.random.default_rng(seed)
    traces = [np.convolve(rng.normal(size=count), [0.7, 0.7]).clip(-limit, limit) for count in (1, 30, 600, 2000)]
    traces[2][100:120] = np.nan

    for samples, flags in zip(*quality.clean_together(traces, 100, BAND), strict=True):
        low, high = np.nanmin(samples), np.nanmax(samples)
        is_extreme = np.minimum(high - samples, samples - low) < 0.005 * (high - low)
        stays = [len(list(run)) for is_there, run in groupby(is_extreme) if is_there]
        assert bool(flags & Flag.CLIPPED.value) == (sum(stay >= 2 for stay in stays) >= 5)


@given(st.sampled_from([40, 50, 62.5, 100, 100.007, 110, 200]), st.floats(-70, 25), st.sampled_from([3.0, 5.0, 9.0]))
def test_a_tone_is_resampled_whether_or_not_the_rates_keep_in_step(rate, offset, frequency):
    samples = np.sin(2 * np.pi * frequency * np.arange(30 * rate) / rate)
    time = offset + np.arange(4000) / 40
    detuning = (frequency**2 - 20) / (8 * frequency)
    expected = np.sin(2 * np.pi * frequency * time) / (1 + detuning**8)

    found = resampling.resample(samples, rate=rate, band=BAND, new_rate=40.0, offset=offset, count=len(time))

    is_settled = (time > max(offset, 0) + 4) & (time < 26)
    np.testing.assert_allclose(found[is_settled], expected[is_settled], atol=1e-4)
    assert np.isnan(found[(time < 0) | (time > 30)]).all()


@given(SEEDS, st.sampled_from("ZN"))
def test_records_filtered_together_are_as_each_alone(seed, component):
    rng = np.random.default_rng(seed)
    records = []
    for rate in rng.choice([50, 100, 100.007], 8).tolist():
        start = -rng.uniform(0, 8)
        angles = {"Z": (0, -90), "1": (30, 0), "2": (120, 0)}
        traces = [Trace(f"XX.A..HH{key}", start, rate, faulty(rng, 2500), *own) for key, own in angles.items()]
        records.append(Record(tuple(traces), p_time=rng.choice([np.nan, start + 0.2, 3.0])))
    starts = rng.uniform(-12, 22, len(records)).tolist()
    alone = [record.filtered(component, BAND, start, 320)[0] for record, start in zip(records, starts, strict=True)]
    together = filtered_together(records, component, BAND, starts, 320)
    np.testing.assert_allclose(together, alone, rtol=1e-6, atol=1e-6 * np.nanmax(np.abs(alone), initial=0))


@given(st.integers(0, 999))
def test_whole_records_of_unequal_length_are_filtered_together_as_alone(seed):
    rng = np.random.default_rng(seed)
    records = []
    for length in rng.integers(0, 1500, 6):
        samples = rng.normal(size=length).clip(max=rng.choice([0.5, 9])).astype(np.float32)
        samples[rng.integers(1500) :][: rng.choice([0, 40])] = np.nan
        records.append(Record((Trace("X.A..HHZ", -3.0, 100.0, samples),), p_time=0.0))
    starts = rng.uniform(-4, -2, len(records)).tolist()
    counts = rng.integers(1, 700, len(records)).tolist()

    together = filtered_with_flags(records, "Z", (2.0, 10.0), starts, counts)

    for record, start, count, (samples, flags) in zip(records, starts, counts, together, strict=True):
        alone, own_flags = record.filtered("Z", (2.0, 10.0), start, count)
        np.testing.assert_array_equal(samples, alone)
        assert flags == own_flags
