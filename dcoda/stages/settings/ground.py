"""The keys for fits, images and simulations."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from dcoda.stages.settings.values import (
    Count,
    Diffusivity,
    Length,
    Lengths,
    NonNegative,
    Number,
    Positive,
    Section,
    Speed,
)


class MediumSettings(Section):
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
    def _consistent(self) -> "MediumSettings":
        if self.diffusivity and self.mean_free_path:
            raise ValueError("give diffusivity or mean_free_path, not both")
        if self.moho_depth and (self.dimensions == 2 or (self.moho == "absorbing" and self.model != "diffusion")):
            raise ValueError("a Moho needs three dimensions, and an absorbing one the diffusion model")
        return self


class FitSettings(Section):
    """Fit scattering parameters, and a changed surface layer for each period."""

    records_per_station: Count = 100
    """The largest events whose envelopes are fitted."""


class Point(Section):
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Number
    depth: Length | None = None


class ImageSettings(Section):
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
    """The trade-off, relative to the largest eigenvalue. By default, what best predicts left-out stations."""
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


class SimulationSettings(Section):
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
