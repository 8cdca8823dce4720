"""False and true relations between dv/v and a driver, and the errors of a healing step, on simulated series.

Series are made day by day, by recursions and filters, and then read at the curve's times.
"""

import warnings
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import dcoda
from tests.calibration.table import Row

DAY = 86_400
DAYS_A_YEAR = 365.25
FIRST_DAY = pd.Timestamp("2015-01-01")
LEAD = 400  # days by which a driver's record begins before the curve
ERROR = 5e-5
SIGNAL = 4 * ERROR  # the standard deviation of what dv/v does, besides its white noise
TRUE_LAG = 25  # days
LONG_SEARCH = 180  # days
HONEST = {"at_least": 0.8, "at_most": 1.25}


@dataclass(frozen=True)
class Sampling:
    name: str
    count: int
    days: int
    is_regular: bool

    @property
    def record_length(self):
        return LEAD + self.days + 1

    def draw(self, rng):
        """The day of each value, and its error."""
        if self.is_regular:
            return LEAD + np.linspace(0, self.days, self.count), np.full(self.count, ERROR)
        return LEAD + np.sort(rng.uniform(0, self.days, self.count)), ERROR * rng.lognormal(0, 0.4, self.count)


SAMPLINGS = (
    Sampling("150 regular in 6 years", 150, 2190, True),
    Sampling("150 irregular in 6 years", 150, 2190, False),
    Sampling("25 regular in 2 years", 25, 730, True),
    Sampling("25 irregular in 2 years", 25, 730, False),
)


# Daily series of about unit variance


def standardised(values):
    return (values - values[LEAD:].mean()) / values[LEAD:].std()


def white(rng, length):
    return rng.normal(size=length)


def red(rng, length, memory=60):
    kept = np.exp(-1 / memory)
    innovations = np.sqrt(1 - kept**2) * rng.normal(size=length)
    innovations[0] = rng.normal()
    return lfilter([1], [1, -kept], innovations)


def random_walk(rng, length):
    return standardised(np.cumsum(rng.normal(size=length)))


def flicker(rng, length):
    """Its power falls as one over the frequency."""
    spectrum = np.fft.rfft(rng.normal(size=4 * length))
    spectrum /= np.sqrt(np.arange(1, len(spectrum) + 1))
    return standardised(np.fft.irfft(spectrum)[:length])


def smooth(rng, length):
    return standardised(gaussian_filter1d(rng.normal(size=length), 40))


def sinusoid(rng, length):
    return np.sqrt(2) * np.cos(2 * np.pi * (np.arange(length) / DAYS_A_YEAR + rng.uniform()))


def seasonal(rng, length):
    return sinusoid(rng, length) + 0.3 * red(rng, length, 20)


def wet_season(rng, length):
    """A cycle that is far from a sinusoid."""
    return standardised(np.exp(2 * sinusoid(rng, length)))


def trend(rng, length):
    return rng.choice([-1, 1]) * standardised(np.arange(length)) + 0.1 * red(rng, length, 20)


def weather(rng, length):
    """A season, with anomalies that are as strong."""
    return standardised(sinusoid(rng, length) + red(rng, length, 30))


UNRELATED = {
    "both seasonal": (seasonal, 0),
    "both seasonal, lag search": (seasonal, LONG_SEARCH),
    "both with a wet season, lag search": (wet_season, LONG_SEARCH),
    "random walks": (random_walk, 0),
    "random walks, lag search": (random_walk, LONG_SEARCH),
    "trends": (trend, 0),
    "both smooth": (smooth, 0),
    "both white, lag search": (white, LONG_SEARCH),
}
RELATED = {"weather": (weather, 0), "weather, lag search": (weather, 90), "a random walk": (random_walk, 0)}
NOISES = {
    "white noise": lambda rng, length: np.zeros(length),
    "red plus white noise": lambda rng, length: 1.5 * ERROR * red(rng, length),
    "a random walk plus white noise": lambda rng, length: 1.5 * ERROR * random_walk(rng, length),
    "flicker plus white noise": lambda rng, length: 1.5 * ERROR * flicker(rng, length),
}
HEALING = {"step": -3e-3, "healing": 1e-3, "healing_time": 30 * DAY, "seasonal_amplitude": 4e-4}


def times_of(days):
    return FIRST_DAY + pd.to_timedelta(days, unit="D")


def as_driver(daily):
    return pd.Series(daily, times_of(np.arange(len(daily))))


def curve_of(rng, sampling, daily, exact=np.zeros_like):
    """`daily` is read at the curve's days, and `exact` is called with them."""
    days, error = sampling.draw(rng)
    dvv = np.interp(days, np.arange(len(daily)), daily) + exact(days) + rng.normal(0, error)
    return pd.DataFrame({"time": times_of(days), "dvv": dvv, "dvv_error": error})


def repeated(trial, count, *labels):
    """The results of a trial, as a table. The labels seed it."""
    rng = np.random.default_rng(zlib.crc32(" ".join(labels).encode()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = [trial(rng) for _ in range(count)]
    return pd.DataFrame([{name: own.item() for name, own in fit.items() if name != "fitted"} for fit in results])


def unrelated_fits(case, sampling, count):
    make, max_lag = UNRELATED[case]

    def trial(rng):
        curve = curve_of(rng, sampling, SIGNAL * make(rng, sampling.record_length))
        return dcoda.regress_driver(curve, as_driver(make(rng, sampling.record_length)), max_lag=max_lag * DAY)

    return repeated(trial, count, case, sampling.name)


def related_fits(case, sampling, count):
    """The true slope is SIGNAL, and dv/v has red noise of its own."""
    make, max_lag = RELATED[case]

    def trial(rng):
        driver = make(rng, sampling.record_length)
        response = SIGNAL * np.roll(driver, min(TRUE_LAG, max_lag))
        curve = curve_of(rng, sampling, response + ERROR / 2 * red(rng, sampling.record_length))
        return dcoda.regress_driver(curve, as_driver(driver), max_lag=max_lag * DAY)

    return repeated(trial, count, case, sampling.name)


def healing_fits(noise, sampling, count):
    step_day = LEAD + 0.35 * sampling.days

    def truth(days):
        since = np.maximum(days - step_day, 0) * DAY
        recovery = HEALING["healing"] * np.log10(1 + since / HEALING["healing_time"])
        season = HEALING["seasonal_amplitude"] * np.sin(2 * np.pi * days / DAYS_A_YEAR)
        return season + (days >= step_day) * HEALING["step"] + recovery

    def trial(rng):
        curve = curve_of(rng, sampling, NOISES[noise](rng, sampling.record_length), truth)
        return dcoda.fit_healing(curve, steps=[times_of(step_day)])

    return repeated(trial, count, noise, sampling.name)


def share_found(fits):
    return (fits["slope"].abs() > 3 * fits["slope_error"]).mean()


def actual_over_stated(fits, truths):
    """The rms of each miss over its stated error, among the values that are resolved."""
    misses = pd.concat([(fits[name] - truth) / fits[f"{name}_error"] for name, truth in truths.items()])
    return np.sqrt((misses**2).mean())


def false_relation_rows(sampling, count):
    for case in UNRELATED:
        share = share_found(unrelated_fits(case, sampling, count))
        yield Row(f"Driver: {case}; {sampling.name}", "share of false relations", share, at_most=0.05)


def real_relation_rows(sampling, count):
    fits = pd.concat([related_fits(case, sampling, count) for case in RELATED])
    case = f"Driver: a real relation; {sampling.name}"
    yield Row(case, "share found", share_found(fits), at_least=0.8)
    yield Row(case, "actual over stated error of slope", actual_over_stated(fits, {"slope": SIGNAL}), at_most=1.25)


def healing_rows(sampling, count, noises=NOISES):
    for noise in noises:
        fits = healing_fits(noise, sampling, count)
        case = f"Healing: {noise}; {sampling.name}"
        yield Row(case, "actual over stated error of all terms", actual_over_stated(fits, HEALING), **HONEST)
        for name in ("step", "healing"):
            yield Row(case, f"the same, of {name} alone", actual_over_stated(fits, {name: HEALING[name]}))


def rows(quick: bool = False) -> list[Row]:
    if quick:
        sampling = SAMPLINGS[1]
        healing = healing_rows(sampling, 80, ["red plus white noise"])
        return [*false_relation_rows(sampling, 20), *real_relation_rows(sampling, 10), *healing]
    found = []
    for sampling in SAMPLINGS:
        found += false_relation_rows(sampling, 100)
        found += real_relation_rows(sampling, 50)
        found += healing_rows(sampling, 120)
    return found
