"""The four estimators on a uniform change, on chapter 3's varying one, and on Poupinet's claims."""

import numpy as np

import dcoda
from dcoda.report import style
from tests.benchmarks.harness import ROOT, report
from tests.delays.test_methods import METHODS, SETTINGS, noisy_pairs, poupinet_delays, rms, varying

PERIOD = 1 / 30


def main():
    *records, truth = noisy_pairs(1000)
    for method in (dcoda.stretching, *METHODS):
        result = method(*records, **SETTINGS)
        error = rms(result["dvv"] - truth)
        report(
            f"{method.__name__}: gain off by",
            100 * abs(np.polyfit(truth, result["dvv"], 1)[0] - 1),
            at_most=0.3,
            unit="%",
        )
        report("  rms error", error, at_most=5e-5, unit="")
        report("  over the stated error", error / rms(result["dvv_error"]), at_most=1.5)
    plain = poupinet_delays()
    report("Delays from 1.28 s windows with 10 % noise", 1e3 * rms(plain), at_most=1, unit="ms rms")
    report("  changed by clipping at one rms", 1e3 * rms(poupinet_delays(1.0) - plain), at_most=0.5, unit="ms rms")
    chapter_three()


def curves(records, periods):
    """For each method, (time, delay, dv/v). The windowed ones give dv/v from neighbouring windows."""
    settings, length = {"sampling_rate": 250, "window": (0.5, 11.5), "max_shift": 0.04}, periods * PERIOD
    for method in (dcoda.windowed_correlation, dcoda.mwcs):
        found = method(*records, length=length, step=0.25, **settings)
        time = (found["lapse_time"] + found["shift"]).values
        yield method.__name__, time, found["delay"].values, -np.gradient(found["delay"], time)
    time = np.arange(0.5 + length / 2, 11.5 - length / 2, 0.25)
    fits = [
        dcoda.stretching(
            *records, **settings | {"window": (t - length / 2, t + length / 2), "max_shift": 0.12, "max_dvv": 0.02}
        )
        for t in time
    ]
    dvv, shift = (np.array([fit[name].item() for fit in fits]) for name in ("dvv", "shift"))
    yield "windowed stretching", time, shift - dvv * (time - shift), dvv
    for name, spacing in {"warping": length / 2, "warping every 0.25 s": 0.25}.items():
        found = dcoda.warping(*records, spacing=spacing, **settings)
        yield name, (found["lapse_time"] + found["shift"]).values, found["delay"].values, found["instant_dvv"].values


def chapter_three():
    figure = style.new_figure(9, 3.4)
    axes, errors = style.tidy(figure.subplots()), {}
    for seed in range(10):
        records, delay, dvv = varying(seed, level=0.03)
        for periods in (37.5, 75, 112.5):
            for colour, (name, time, *found) in zip(style.CYCLE, curves(records, periods), strict=False):
                inner = (time > 2.4) & (time < 9.6)
                misses = [
                    np.nanmean((values - truth(time))[inner] ** 2)
                    for values, truth in zip(found, (delay, dvv), strict=True)
                ]
                errors.setdefault((name, periods), []).append(misses)
                if (seed, periods) == (0, 37.5):
                    axes.plot(time, 100 * found[1], ".-", ms=3, lw=0.8, color=colour, label=name.replace("_", " "))
    for (name, periods), misses in sorted(errors.items()):
        late, change = np.sqrt(np.mean(misses, axis=0))
        print(f"{name}, {periods} periods: delay {1e3 * late:.2f} ms, dv/v {100 * change:.3f} percentage points")
    time = np.linspace(0.5, 11.5, 200)
    axes.plot(time, 100 * dvv(time), "k", lw=2.5, alpha=0.3, label="truth")
    axes.set(xlabel="lapse time (s)", ylabel="dv/v (%)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    figure.savefig(ROOT / "docs/images/chapter-3.png")
