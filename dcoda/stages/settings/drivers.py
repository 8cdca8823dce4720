"""The keys for what may drive dv/v."""

from dcoda.stages.settings.values import Duration, Location, Section, Time


class DriverSettings(Section):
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
