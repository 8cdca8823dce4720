"""The keys for slip, relative location and splitting."""

from typing import Literal

from pydantic import model_validator

from dcoda.stages.settings.values import Duration, Length, Number, Positive, Pressure, Section, Speed


class SlipSettings(Section):
    stress_drop: Pressure = 3e6
    """Of the crack that gives each event's slip."""
    rigidity: Pressure = 30e9
    """The shear modulus around the fault."""
    burst_interval: Duration = 86_400.0
    """An event that follows its family's previous one sooner than this is part of a burst, and adds no slip."""


class Layer(Section):
    top: Length | None = None
    p_velocity: Speed


class RelocateSettings(Section):
    """Measure differential P and S times, and locate each family's events against its first."""

    times: Literal["p_and_s", "s_minus_p"] = "p_and_s"
    """Use s_minus_p where clocks are poor."""
    fit_dvv: bool = False
    """Also fit a uniform velocity change per event, which would otherwise read as an offset."""
    layers: tuple[Layer, ...] = ()
    """Flat layers that bend the rays; the first has no top. By default rays are straight, at windows.p_velocity."""

    @model_validator(mode="after")
    def _layers_descend(self) -> "RelocateSettings":
        tops = [layer.top or 0 for layer in self.layers]
        if any(tops[:1]) or tops != sorted(set(tops)):
            raise ValueError("layers must run downward: the first without a top, and each other with one")
        return self


class KnownSplitting(Section):
    station: str
    fast_direction: Number
    delay: Positive | None = None


class SplittingSettings(Section):
    """Follow shear-wave splitting through each family, at each station."""

    max_delay: Positive | None = None
    """The largest delay of the slow wave to try, in s. By default that of 5 % anisotropy, or half of phases.length."""
    known: tuple[KnownSplitting, ...] = ()
    """Stations whose fast direction (degrees east of north), and perhaps delay (s), need not be found."""
