"""Repeating earthquakes, and seismic velocity change from their coda."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dcoda.errors import DcodaError
from dcoda.version import __version__

if TYPE_CHECKING:
    from dcoda.delays.stretch import stretching
    from dcoda.io.catalog import read_catalog
    from dcoda.pipeline.study import Study
    from dcoda.report.history import plot_dvv
    from dcoda.report.waveforms import plot_family
    from dcoda.similarity.pairs import correlate_pairs

__all__ = [
    "DcodaError",
    "Study",
    "__version__",
    "correlate_pairs",
    "plot_dvv",
    "plot_family",
    "read_catalog",
    "stretching",
]

# Loaded on first use, so that `dcoda --help` imports no scientific library.
_MODULES = {
    "Study": "pipeline.study",
    "correlate_pairs": "similarity.pairs",
    "plot_dvv": "report.history",
    "plot_family": "report.waveforms",
    "read_catalog": "io.catalog",
    "stretching": "delays.stretch",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dcoda' has no attribute {name!r}")
    return getattr(import_module(f"dcoda.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
