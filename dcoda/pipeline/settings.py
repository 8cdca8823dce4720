"""Every key of a study, with its default and its meaning."""

import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)

from dcoda.io import urls

_METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0, "y": 365.25 * 86_400}


def _quantity(units: dict[str, float], base: str, example: str) -> tuple[Any, ...]:
    """Annotations for a positive number with a unit. Python code may give a bare number in SI."""

    def parse(value: Any, info: ValidationInfo) -> Any:
        match = re.fullmatch(r"\s*([-+\d.eE]+)\s*(\S+)\s*", value) if isinstance(value, str) else None
        if match and match[2] in units:
            return float(match[1]) * units[match[2]]
        if isinstance(value, str) or (info.context or {}).get("from_file"):
            raise ValueError(f'needs a unit ({", ".join(units)}), as in "{example}"')
        return value

    return BeforeValidator(parse), Field(gt=0), PlainSerializer(lambda v: f"{v!r} {base}", when_used="json")


def _location(value: Any, info: ValidationInfo) -> str:
    if not value or not (isinstance(value, str) or hasattr(value, "__fspath__")):
        raise ValueError("must be a path or a URL")
    return urls.absolute(value, (info.context or {}).get("folder", ""))


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError("must run from a lower to a higher value")
    return pair


def _utc(time: datetime.datetime) -> datetime.datetime:
    return time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time


Length = Annotated[float, *_quantity(_METRES, "m", "5 km")]
Lengths = Length | tuple[Length, ...]
Speed = Annotated[float, *_quantity({"km/s": 1e3, "m/s": 1.0}, "m/s", "6 km/s")]
Diffusivity = Annotated[float, *_quantity({"km2/s": 1e6, "km²/s": 1e6, "m2/s": 1.0, "m²/s": 1.0}, "m2/s", "106 km2/s")]
Pressure = Annotated[float, *_quantity({"Pa": 1.0, "kPa": 1e3, "bar": 1e5, "MPa": 1e6, "GPa": 1e9}, "Pa", "3 MPa")]
Duration = Annotated[float, *_quantity(_SECONDS, "s", "30 d")]
Location = Annotated[str, BeforeValidator(_location)]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Coefficient = Annotated[Number, Field(gt=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_increasing)]
Band = Annotated[tuple[Positive, Positive], AfterValidator(_increasing)]
Component = Annotated[str, Field(pattern="^[A-Z0-9]$")]
Time = Annotated[datetime.datetime, AfterValidator(_utc)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, hide_input_in_errors=True
    )


class Inputs(Section):
    catalog: Location | None = None
    """The event catalog: a file, a Seisan database, or an FDSN query. A folder of SAC files needs none."""
    stations: Location | None = None
    """The station file, or an FDSN query. Without one, every station in the archive is used."""
    waveforms: Location
    """The archive: a folder or bucket whose layout is recognised, a path template, or an FDSN service."""
    channels: tuple[str, ...] = ("HH?", "EH?", "DP?", "SH?", "BH?", "[FGDCESHB][HPLXN]?", "?", "")
    """Patterns for CHA or LOC.CHA, best first. Each record takes the best instrument that has data."""
    anonymous: bool = False
    """Read S3 inputs without credentials. SCEDC's and NCEDC's buckets always are."""
    connections: Annotated[Count, Field(le=20)] = 4
    """The most connections to an FDSN service at once, across the whole cluster."""
    duplicate_time: NonNegative = 2.0
    """Events this many seconds apart, and within 50 km, are one event listed twice."""
    encoding: str | None = None
    """The encoding of a text file that is not UTF-8 and does not say what it is."""
    day_first: bool | None = None
    """Whether 01/02/2020 is in February, where no date in the catalog settles it."""
    depth_unit: Literal["m", "km"] | None = None
    """The unit of the catalog's depths, where it does not say."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The catalog's heading for each column that is not recognised."""


class Period(Section):
    start: Time | None = None
    end: Time | None = None
    station: str | None = None

    @model_validator(mode="after")
    def _is_a_span(self) -> "Period":
        if not (self.start or self.end) or (self.start and self.end and self.start >= self.end):
            raise ValueError("needs a start, an end, or a start before an end")
        return self


class Exclude(Section):
    events: tuple[Annotated[str, Field(coerce_numbers_to_str=True)], ...] = ()
    """The ids of events to leave out."""
    stations: tuple[str, ...] = ()
    """Stations to leave out, as NET.STA."""
    periods: tuple[Period, ...] = ()
    """Spans of origin time to leave out, at one station or at all."""


class Windows(Section):
    before: Positive = 10.0
    """Seconds stored before P. The noise is measured there."""
    after: Positive = 40.0
    """Seconds stored after S."""
    max_distance: Length | None = None
    """Stations farther than this from an event are not used for it."""
    p_velocity: Speed = 6000.0
    """For arrivals that have no pick."""
    s_velocity: Speed = 3500.0
    """For arrivals that have no pick."""

    @model_validator(mode="after")
    def _s_follows_p(self) -> "Windows":
        if self.s_velocity >= self.p_velocity:
            raise ValueError("s_velocity must be lower than p_velocity")
        return self


class Signal(Section):
    band: Band = (2.0, 10.0)
    """The corners of the band-pass, in Hz."""


class Similarity(Section):
    families: Literal["search", "catalog"] = "search"
    """With "catalog", its column `family` names them, as for repeated shots, and there is no search."""
    min_cc: Coefficient = 0.9
    """The correlation at which two records match."""
    min_stations: Count = 3
    """Stations at which a pair must reach min_cc."""
    max_separation: Length | None = None
    """Events farther apart than this are not compared. By default all pairs are."""
    max_lag: NonNegative = 1.0
    """The largest lag to try, in s."""
    window: Interval = (-1.0, 7.0)
    """The part of the record that is compared, in s from P."""
    component: Component = "Z"
    """The component that is compared."""
    linkage: Literal["single", "complete", "average"] = "single"
    """How pairs make families. Complete and average linkage split swarms that chain."""


class Phases(Section):
    length: Positive | None = None
    """Seconds in the window of each direct wave, a fifth of them before it. By default 10 / bandwidth."""
    min_cc: Coefficient = 0.8
    """The least correlation for a direct wave's delay to count."""
    max_s_minus_p: Positive | None = None
    """Events whose S-P times differ by more than this many seconds, at the median station, are not linked."""


class ClockDrift(Section):
    station: str
    drift: Annotated[Number, Field(ge=-0.01, le=0.01)]
    start: Time | None = None
    end: Time | None = None


class Measure(Section):
    methods: Annotated[
        tuple[Literal["stretching", "mwcs", "windowed_correlation", "warping"], ...], Field(min_length=1)
    ] = ("stretching",)
    """Any of stretching, mwcs, windowed_correlation and warping. Series and fits come from the first."""
    bands: Annotated[tuple[Band, ...], Field(min_length=1)] | None = None
    """The bands to measure in. By default signal.band."""
    components: Annotated[tuple[Component, ...], Field(min_length=1)] | None = None
    """The components to measure on. By default all."""
    window: Interval | None = None
    """A fixed coda window, in s. By default each pair uses as much coda as it can."""
    window_from: Literal["origin", "P", "S"] = "origin"
    """What the fixed window is counted from."""
    max_dvv: Annotated[Positive, Field(le=0.2)] = 0.01
    """The largest change to search, as a fraction."""
    max_shift: NonNegative | None = None
    """The largest error of origin time and clock, in s. By default twice similarity.max_lag; 0 for timed shots."""
    min_snr: NonNegative = 2.0
    """The coda ends where its amplitude falls to this many times the noise's."""
    min_cc: Coefficient = 0.75
    """The least correlation over the window for a measurement to count."""
    end_cc: Coefficient = 0.5
    """The coda ends where the running correlation falls to this."""
    lapse_window: Positive | None = None
    """Also measure in moving windows this many seconds long. For fits and images, by default 32 / bandwidth."""
    lapse_step: Positive | None = None
    """Seconds from one moving window to the next. By default they lie side by side."""
    delay_window: Positive | None = None
    """Seconds in a window of mwcs and windowed_correlation, and between warping's points. By default 12 / bandwidth."""
    clock_drifts: tuple[ClockDrift, ...] = ()
    """The seconds per second that a station's clock gained, from start to end if given. They are removed."""
    pairs_per_event: Annotated[Count, Field(ge=2, le=1000)] = 8
    """Earlier events that each event is measured against."""


class Series(Section):
    method: Literal["inversion", "first", "chain"] = "inversion"
    """Use all measured pairs, only those with the first event, or only consecutive ones."""
    start: Time | None = None
    """Earlier events are not measured, so the first event after this time is the reference."""
    interval: Duration | None = None
    """The length of an epoch in the station and network curves. By default the shortest that ties the families."""
    change_dates: tuple[Time, ...] = ()
    """Fits and images are of the change across each of these. By default, between each two consecutive repeats."""


class Slip(Section):
    stress_drop: Pressure = 3e6
    """Of the crack that gives each event's slip."""
    rigidity: Pressure = 30e9
    """The shear modulus around the fault."""


class Layer(Section):
    top: Length | None = None
    p_velocity: Speed


class Relocate(Section):
    """Measure differential P and S times, and locate each family's events against its first."""

    times: Literal["p_and_s", "s_minus_p"] = "p_and_s"
    """Use s_minus_p where clocks are poor."""
    fit_dvv: bool = False
    """Also fit a uniform velocity change per event, which would otherwise read as an offset."""
    layers: tuple[Layer, ...] = ()
    """Flat layers that bend the rays; the first has no top. By default rays are straight, at windows.p_velocity."""

    @model_validator(mode="after")
    def _layers_descend(self) -> "Relocate":
        tops = [layer.top or 0 for layer in self.layers]
        if any(tops[:1]) or tops != sorted(set(tops)):
            raise ValueError("layers must run downward: the first without a top, and each other with one")
        return self


class KnownSplitting(Section):
    station: str
    fast_direction: Number
    delay: Positive | None = None


class Splitting(Section):
    """Follow shear-wave splitting through each family, at each station."""

    max_delay: Positive | None = None
    """The largest delay of the slow wave to try, in s. By default that of 5 % anisotropy, or half of phases.length."""
    known: tuple[KnownSplitting, ...] = ()
    """Stations whose fast direction (degrees east of north), and perhaps delay (s), need not be found."""


class Medium(Section):
    model: Literal["diffusion", "radiative_transfer", "single_scattering"] = "diffusion"
    """How the coda's energy spreads, for envelopes and kernels."""
    dimensions: Literal[2, 3] = 3
    """2 for surface waves and a map; 3 for body waves under a free surface, and a volume."""
    velocity: Speed | None = None
    """Of the scattered energy. By default windows.s_velocity."""
    diffusivity: Diffusivity | None = None
    """By default it is fitted to the envelopes."""
    diffusivity_error: Diffusivity | None = None
    """The standard error of a given diffusivity."""
    mean_free_path: Length | None = None
    """Instead of diffusivity."""
    moho_depth: Length | None = None
    """By default the medium has no bottom."""
    moho: Literal["reflecting", "absorbing"] = "reflecting"
    """What the Moho does to scattered waves."""

    @property
    def is_given(self) -> bool:
        return bool(self.diffusivity or self.mean_free_path)

    @model_validator(mode="after")
    def _consistent(self) -> "Medium":
        if self.diffusivity and self.mean_free_path:
            raise ValueError("give diffusivity or mean_free_path, not both")
        if self.moho_depth and (self.dimensions == 2 or (self.moho == "absorbing" and self.model != "diffusion")):
            raise ValueError("a Moho needs three dimensions, and an absorbing one the diffusion model")
        return self


class Fit(Section):
    """Fit scattering parameters, and a changed surface layer for each period."""

    records_per_station: Count = 100
    """The largest events whose envelopes are fitted."""


class Point(Section):
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Number
    depth: Length | None = None


class Image(Section):
    """Image where the medium changed in each period."""

    quantities: Annotated[tuple[Literal["dvv", "scattering"], ...], Field(min_length=1)] = ("dvv",)
    """What to image: dvv from delays, and scattering from decorrelation."""
    cell: Length | None = None
    """The side of a cell. By default about a thirtieth of the network's width."""
    cell_height: Length | None = None
    """By default as its side."""
    margin: Length | None = None
    """How far the grid reaches beyond the stations and sources. By default a quarter of their width."""
    depth: Length | None = None
    """Of the grid. By default the Moho's, or a quarter of the network's width."""
    regularisation: Positive | None = None
    """The trade-off, relative to the largest eigenvalue. By default cross-validation chooses it."""
    smoothing: Length | None = None
    """The standard deviation of a Gaussian that the image is built from."""
    checkerboard: Length | None = None
    """The side of the test pattern's squares. By default a quarter of the grid."""
    points: tuple[Point, ...] = ()
    """Where to compute point-spread functions, besides at the peak."""


class Stratum(Section):
    top: Length
    p_velocity: Speed | None = None
    s_velocity: Speed | None = None
    fluctuation: NonNegative | None = None
    correlation_length: Lengths | None = None
    hurst: Positive | None = None


class Simulation(Section):
    """Take the image's kernels from waves simulated in a random medium as large as its grid."""

    waves: Literal["acoustic", "elastic"] = "acoustic"
    """Acoustic waves travel at the S velocity. Elastic ones need a section, and give images for P and for S."""
    section: Number | None = None
    """The azimuth, in degrees, of a vertical section to image. By default medium.dimensions gives a map or a volume."""
    fluctuation: NonNegative = 0.05
    """The root mean square of the velocities about windows.p_velocity and windows.s_velocity, as a fraction."""
    correlation_length: Lengths = 500.0
    """One length, or one for each of the grid's axes."""
    hurst: Positive = 0.5
    """The von Karman exponent."""
    limit: Annotated[Positive, Field(lt=1)] = 0.5
    """Fluctuations are clipped to this."""
    layers: tuple[Stratum, ...] = ()
    """From each top down: p_velocity, s_velocity, fluctuation, correlation_length or hurst, where they change."""
    topography: tuple[Length, Length] | None = None
    """The root mean square and the correlation length of a random surface, for acoustic waves."""
    source: Literal["explosion", "x", "z"] = "explosion"
    """Of elastic waves: an explosion, or a force along the section or downward."""
    realisations: Count = 10
    """Random media to average over."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """Of the first of them."""


class Drivers(Section):
    """Compare the station and network curves with outside series."""

    files: tuple[Location, ...] = ()
    """CSV files with a time column. Every other column is a driver."""
    gps: Location | None = None
    """A CSV file of GPS displacements, whose east and north strains are drivers too."""
    max_lag: Duration | None = None
    """How long dv/v may lag behind a driver."""
    steps: tuple[Time, ...] = ()
    """When dv/v stepped, to heal with the logarithm of time."""
    seasonal: bool = False
    """Whether to fit a yearly sinusoid along with the steps."""
