"""The tables of what may drive dv/v."""

from dcoda.store.schema.columns import CURVE, NOTE, R_SQUARED, SITE, TEXT, TIME, Column, Table, count, measured, number

TABLES = {
    "drivers": Table(
        "fit",
        "dv/v regressed on each outside series",
        {
            **SITE,
            "driver": Column(TEXT, "its heading, or: catalog shaking (m/s2)"),
            **measured("slope", "dv/v per unit of the driver"),
            **measured("intercept", "dv/v where the driver is zero, in the segment with the most epochs"),
            **measured("lag", "by which dv/v follows the driver", "s"),
            **R_SQUARED,
            "point_count": count("epochs used"),
            **NOTE,
        },
        "[drivers]",
    ),
    "healing": Table(
        "fit",
        "Steps, each followed by healing * log10(1 + time since / healing_time), and a yearly sinusoid",
        {
            **SITE,
            "step_time": Column(TIME, "of the step"),
            **measured("step", "the sudden change of dv/v"),
            **measured("healing", "recovery of dv/v per tenfold time"),
            **measured("healing_time", "after which healing is logarithmic", "s"),
            **measured("seasonal_amplitude", "half the yearly range of dv/v"),
            **measured("seasonal_peak", "time from 1 January to its maximum", "s"),
            **R_SQUARED,
            **NOTE,
        },
        "[drivers]",
    ),
    "driver_series": Table(
        "epoch",
        "What each of those fits predicts",
        {
            **SITE,
            "driver": Column(TEXT, "as in the table drivers, or: steps and season"),
            "time": CURVE["time"],
            "fitted": number("dv/v"),
            "segment": count("of the curve; each has its own zero"),
        },
        "[drivers]",
    ),
}
