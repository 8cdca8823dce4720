"""The tables of direct waves, relative locations and splitting."""

from dcoda.store.schema.columns import EVENT, FAMILY, NOTE, PAIR, STATION, TEXT, Column, Table, count, measured, number

TABLES = {
    "differential_times": Table(
        "pair",
        "Travel times of the second event minus the first's, by the catalog's origin times",
        {
            **FAMILY,
            **STATION,
            **PAIR,
            **measured("p_delay", "of P; NaN below phases.min_cc", "s"),
            "p_cc": number("correlation of P"),
            **measured("s_delay", "of S, on the component that times it best", "s"),
            "s_cc": number("correlation of S"),
            **measured("s_minus_p", "s_delay - p_delay", "s"),
            "clock_correction": number("what was taken off both delays for an error of the station's clock", "s"),
        },
        "[relocate]",
    ),
    "locations": Table(
        "member",
        "Each event against its family's reference, whose own errors are the part that all share",
        {
            **FAMILY,
            **EVENT,
            "reference": Column("bool", "whether this is the reference event"),
            **measured("east", "offset to the east", "m"),
            **measured("north", "offset to the north", "m"),
            **measured("down", "offset downward", "m"),
            **{
                f"{a}_{b}_covariance": number(f"of the errors of {a} and {b}", "m2")
                for a, b in (("east", "north"), ("east", "down"), ("north", "down"))
            },
            **measured("origin_shift", "to add to the catalog's origin time; NaN from S-P", "s"),
            **measured("dvv", "with relocate.fit_dvv: the change along the direct waves"),
            "station_count": count("stations used"),
            "rms_before": number("of its residuals without an offset", "s"),
            "rms_after": number("of its residuals", "s"),
            **measured("anisotropy", "amplitude of a two-theta pattern in P; it needs 8 stations", "s"),
            **measured("slow_azimuth", "where that pattern is latest", "degree"),
        },
        "[relocate]",
    ),
    "residuals": Table(
        "residual",
        "Each located event's times against the reference event's",
        {
            **FAMILY,
            "event_id": EVENT["event_id"],
            **STATION,
            "phase": Column(TEXT, "P, S or S-P"),
            "azimuth": number("from the family to the station", "degree"),
            "before": number("with only the origin time fitted", "s"),
            "after": number("with the location fitted too", "s"),
            "outlier": Column("bool", "whether it was left out of the fit"),
        },
        "[relocate]",
    ),
    "splitting": Table(
        "path",
        "Shear-wave splitting on each family's reference event at each station",
        {
            **FAMILY,
            **STATION,
            **EVENT,
            **measured("fast_direction", "east of north; its error is NaN if it was given", "degree"),
            **measured("delay", "of the slow wave", "s"),
            **measured("splitting", "relative difference of the shear velocities (Bokelmann's equation 3)"),
            **NOTE,
        },
        "[splitting]",
    ),
    "splitting_change": Table(
        "point",
        "That difference at each event, minus the reference's",
        {
            **FAMILY,
            **STATION,
            **EVENT,
            "p_delay": number("of P against the reference", "s"),
            "fast_delay": number("of the fast S", "s"),
            "slow_delay": number("of the slow S", "s"),
            **measured("change", "of splitting, in absolute terms (Bokelmann's equation A1)"),
            "matching_error": number("the part of that error from the three delays"),
            "reference_error": number("the part from the reference's own delay and S-P time"),
            "cc": number("the least of the three correlations"),
        },
        "[splitting]",
    ),
}
