"""The errors that dcoda raises on purpose. Each message names the cause and what to do about it."""


class DcodaError(Exception):
    """The base of every error that dcoda raises on purpose."""


class InputError(DcodaError, ValueError):
    """A study, a file or an argument cannot be used as it is."""


class StoreError(DcodaError):
    """The store cannot be opened, read or written."""


class StoreBusy(StoreError):
    """Another run is using the store."""


class ClusterError(DcodaError):
    """The Dask cluster cannot be reached, or cannot do the work."""
