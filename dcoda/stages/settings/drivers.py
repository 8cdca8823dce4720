"""The keys for what may drive dv/v."""

from pydantic import Field

from dcoda.stages.settings.values import Duration, Location, Number, Section, Time


class DriverSettings(Section):
    """Compare the station and network curves with outside series."""

    files: tuple[Location, ...] = ()
    """CSV files with a time column. Every other column is a driver."""
    gps: Location | None = None
    """A CSV file of GPS displacements, whose east and north strains are drivers too."""
    shaking: bool = False
    """Whether the summed peak ground acceleration of the catalog's earthquakes is a driver too."""
    shaking_recovery: Duration | None = None
    """The time in which an earthquake's part of that sum fades to 1/e. By default it never fades."""
    shaking_coefficients: dict[str, Number] = Field(default_factory=dict)
    """Your own values for any of e0, e4, e5, e6, mh, c1, c2, c3 and h in the relation of Boore et al. (2014)."""
    max_lag: Duration | None = None
    """How long dv/v may lag behind a driver."""
    steps: tuple[Time, ...] = ()
    """When dv/v stepped, to heal with the logarithm of time."""
    seasonal: bool = False
    """Whether to fit a yearly sinusoid along with the steps."""
