"""A cluster like Bokelmann's at the KTB: 13 events in 12 hours, 5 km below a borehole instrument at 2 kHz."""

import numpy as np
import pandas as pd

from dcoda.io.simulated_archive import as_miniseed
from tests.signals import filtered_noise

RATE, DISTANCE, FAST_SPEED, FAST, BAND = 2000, 5000.0, 3500.0, -43.0, (30, 200)
START, P_TIME, S_TIME = 0.3, DISTANCE / FAST_SPEED / np.sqrt(3), DISTANCE / FAST_SPEED


def cluster(seed=0, fall=0.02, polarisation=0.0, noise=0.02):
    """Up, north and east over (component, event, sample); the hours; and each event's true splitting."""
    rng, hours = np.random.default_rng(seed), np.arange(13.0)
    splitting = 0.01 * (1 - fall * hours / 12)
    distance, offset, drift = rng.uniform([-3, -0.02, -3e-4], [3, 0.02, 3e-4], (13, 3)).T * (hours > 0)
    time = (START + np.arange(round(1.7 * RATE)) / RATE - offset[:, None]) / (1 + drift[:, None])
    lags, sizes = np.r_[0, rng.uniform(0.004, 0.06, 12)], np.r_[1, rng.normal(0, 0.25, 12)]

    def wave(speed):
        phase = (np.pi * 90 * (time - ((DISTANCE + distance) / speed)[:, None] - 0.01 - lags[:, None, None])) ** 2
        return np.tensordot(sizes, (1 - 2 * phase) * np.exp(-phase), 1)

    turn, fast = np.radians(polarisation - FAST), np.radians(FAST)
    first, second = np.cos(turn) * wave(FAST_SPEED), np.sin(turn) * wave(FAST_SPEED * (1 - splitting))
    up = 0.5 * wave(FAST_SPEED * np.sqrt(3))
    motion = np.array([up, first * np.cos(fast) - second * np.sin(fast), first * np.sin(fast) + second * np.cos(fast)])
    return motion + noise * 0.3 * filtered_noise(rng, motion.shape, BAND, RATE), hours, splitting


def write_cluster(folder, **options):
    """As files, with horizontals at 43 and 317 degrees, and a second station that has only a vertical."""
    (up, north, east), hours, splitting = cluster(**options)
    origins = pd.Timestamp("1994-12-18") + pd.to_timedelta(hours, "h")
    events = pd.DataFrame({"id": 1 + np.arange(13), "time": origins, "lat": 49.8, "lon": 12.1, "depth_km": 9.0})
    (folder / "archive").mkdir(parents=True)
    events.assign(family="cluster 1").to_csv(folder / "events.csv", index=False)
    lines = ["Network|Station|Location|Channel|Latitude|Longitude|Elevation|Azimuth|Dip|StartTime|EndTime"]
    for station, code, azimuth, dip in (
        ("HB", "Z", 0, -90),
        ("HB", "1", 43, 0),
        ("HB", "2", 317, 0),
        ("ONE", "Z", 0, -90),
    ):
        lines.append(f"KT|{station}||GH{code}|49.8|12.1|-4000|{azimuth}|{dip}|1990-01-01|")
        rows = up if dip else north * np.cos(np.radians(azimuth)) + east * np.sin(np.radians(azimuth))
        channel = f"KT.{station}..GH{code}"
        records = (
            as_miniseed(channel, t.value + round(START * 1e9), RATE, 1e5 * row)
            for t, row in zip(origins, rows, strict=True)
        )
        (folder / "archive" / channel).write_bytes(b"".join(records))
    (folder / "stations.txt").write_text("\n".join(lines))
    return hours, splitting
