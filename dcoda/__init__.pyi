# The public names, and where each lives. They load on first use, so `dcoda --help` imports no scientific library.
from .delays.lapse import lapse_windows as lapse_windows
from .delays.stretch import stretching as stretching
from .errors import DcodaError as DcodaError
from .inversion.drivers import fit_healing as fit_healing, gps_strain as gps_strain, regress_driver as regress_driver
from .inversion.envelopes import fit_envelopes as fit_envelopes
from .inversion.imaging import image_change as image_change
from .inversion.layer import fit_inverse_distance as fit_inverse_distance, fit_layer as fit_layer
from .io.catalog import read_catalog as read_catalog
from .pipeline.study import Study as Study
from .report.ground import (
    plot_drivers as plot_drivers,
    plot_lapse as plot_lapse,
    plot_layers as plot_layers,
    plot_scattering as plot_scattering,
)
from .report.history import plot_dvv as plot_dvv
from .report.images import plot_image as plot_image
from .report.waveforms import plot_family as plot_family
from .scattering.medium import Medium as Medium
from .scattering.sensitivity import (
    intensity as intensity,
    layer_sensitivity as layer_sensitivity,
    sensitivity_kernel as sensitivity_kernel,
)
from .similarity.pairs import correlate_pairs as correlate_pairs
from .version import __version__ as __version__
