"""The tables of scattering and a changed layer."""

from dcoda.store.schema.columns import (
    BAND,
    EVENT,
    NOTE,
    PERIOD,
    R_SQUARED,
    SITE,
    STATION,
    TEXT,
    WINDOW,
    Column,
    Table,
    count,
    measured,
    number,
)

TABLES = {
    "envelopes": Table(
        "window",
        "The energy in the S wave and the coda of the records whose envelopes were fitted",
        {
            "event_id": EVENT["event_id"],
            **STATION,
            "distance": number("from the hypocentre", "m"),
            **BAND,
            **WINDOW,
            "energy": number("mean squared counts, summed over components, less the noise's"),
        },
        "[fit]",
    ),
    "scattering": Table(
        "fit",
        "Scattering and absorption, per station and for the region",
        {
            **SITE,
            "method": Column(TEXT, "envelope, or peak (appendix E)"),
            **measured("diffusivity", "velocity * mean_free_path / dimensions", "m2 s-1"),
            **measured("mean_free_path", "transport mean free path", "m"),
            **measured("absorption", "rate at which energy is absorbed, 2 pi f / Qi", "s-1"),
            "record_count": count("records"),
            **NOTE,
        },
        "[fit]",
    ),
    "layers": Table(
        "fit",
        "A changed surface layer of thickness h, per period, component and band",
        {
            **PERIOD,
            **measured("h_dvv", "h times the layer's dv/v, whatever h is", "m"),
            **measured("thin_h_dvv", "the same, if the layer is thin", "m"),
            **measured("thickness", "h, where the lapse times resolve it", "m"),
            **measured("layer_dvv", "the layer's dv/v, where they resolve it"),
            **R_SQUARED,
            **measured("a", "the thesis's fit of dvv = a / distance", "m"),
            **measured("a_h_dvv", "a / sqrt(6 pi); the note says if the windows lie too far from R²/6D for it", "m"),
            "a_r_squared": number("weighted R² of that fit"),
            "station_count": count("stations"),
            **NOTE,
        },
        "[fit]",
    ),
    "layer_trade_off": Table(
        "trial",
        "The best dv/v for each trial thickness",
        {
            **PERIOD,
            "thickness": number("h", "m"),
            "layer_dvv": number("the layer's dv/v"),
            "misfit": number("chi-square above its least; up to 4 fits within two standard errors"),
        },
        "[fit]",
    ),
}
