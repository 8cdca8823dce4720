"""How two sources differ (Kanu 2014, chapter 2), and how far a repeating one slips."""

from typing import Any

import numpy as np
import xarray as xr

from dcoda import arguments
from dcoda.errors import InputError


def source_separation(
    cc: Any, *, frequency: Any, velocity: float, dimensions: int = 3, dvv: Any = None, lapse_time: Any = None
) -> xr.Dataset:
    """The distance between two sources from the correlation of their codas (equation 2.8).

    The travel times scatter by D / (velocity * sqrt(dimensions)), which lowers the correlation by half the
    square of that phase. Noise and a change of mechanism or of the medium lower it too, so D is an upper bound.

    Parameters
    ----------
    cc
        The correlation coefficient, once the stretch and the shift are removed.
    frequency
        The coda's root-mean-square frequency, in Hz.
    velocity
        Of S waves at the source, in m/s.
    dvv, lapse_time
        A measurement, and the centre of its window in s, for criterion 2.16.

    Returns
    -------
    `separation` in m, and in `wavelengths`; whether that is `over_quarter_wave`; and with a measurement, the
    `limit` of criterion 2.16 in wavelengths and whether the `offset_dominates` the change.
    """
    arguments.require_positive(velocity, "velocity")
    cc, frequency = _labelled(cc), _labelled(frequency)
    if dimensions not in (2, 3) or (np.abs(cc) > 1 + 1e-6).any() or (frequency <= 0).any():
        raise InputError("cc must lie between -1 and 1, frequency must be positive, and dimensions 2 or 3")
    if (dvv is None) != (lapse_time is None):
        raise InputError("criterion 2.16 needs both dvv and lapse_time")
    wavelengths = separation_in_wavelengths(cc, dimensions)
    result = xr.Dataset({"wavelengths": wavelengths, "over_quarter_wave": wavelengths > 0.25})
    result["separation"] = (wavelengths * velocity / frequency).assign_attrs(units="m")
    if dvv is not None:
        result["limit"] = largest_offset(_labelled(dvv), frequency, _labelled(lapse_time))
        result["offset_dominates"] = wavelengths > result["limit"]
    return result


def separation_in_wavelengths(cc: Any, dimensions: int = 3) -> Any:
    return np.sqrt(2 * dimensions * np.maximum(0, 1 - cc)) / (2 * np.pi)


def largest_offset(dvv: Any, frequency: Any, lapse_time: Any) -> Any:
    """In wavelengths: beyond it, the offset shifts the phase by more than the change does (equation 2.16)."""
    return np.sqrt(2) * np.abs(dvv) * frequency * lapse_time


def mechanism_change(*, strike: Any = 0.0, dip: Any = 0.0, rake: Any = 0.0) -> Any:
    """The mean relative change of amplitude when a double couple turns by these angles, in degrees (2.15).

    It holds for small turns, and takes both mechanisms to name the same nodal plane.
    """
    strike, dip, rake = (np.radians((_floats(angle) + 180) % 360 - 180) for angle in (strike, dip, rake))
    return -(4 * strike**2 + rake**2 + dip**2) / 2


def fault_slip(magnitude: Any, *, stress_drop: float = 3e6, rigidity: float = 30e9) -> xr.Dataset:
    """The slip of repeating earthquakes of these moment magnitudes, in m, by two models.

    `nadeau_johnson_slip` is their 1998 scaling for Parkfield. `crack_slip` is that of a circular crack of
    constant stress drop, whose `radius` is given too. `stress_drop` and `rigidity` are in Pa.
    """
    arguments.require_positive(stress_drop, "stress_drop")
    arguments.require_positive(rigidity, "rigidity")
    sizes = rupture_sizes(_labelled(magnitude), stress_drop, rigidity)
    units = {name: "N m" if name == "moment" else "m" for name in sizes}
    return xr.Dataset({name: values.assign_attrs(units=units[name]) for name, values in sizes.items()})


def rupture_sizes(magnitude: Any, stress_drop: float, rigidity: float) -> dict[str, Any]:
    """The variables of `fault_slip`, as arrays of the kind given."""
    moment = 10 ** (1.5 * magnitude + 9.1)
    radius = (7 * moment / (16 * stress_drop)) ** (1 / 3)
    return {
        "moment": moment,
        "nadeau_johnson_slip": 0.01 * 10**-2.36 * (1e7 * moment) ** 0.17,  # theirs is in cm and dyne cm
        "crack_slip": moment / (rigidity * np.pi * radius**2),
        "radius": radius,
    }


def _labelled(values: Any) -> xr.DataArray:
    return values if isinstance(values, xr.DataArray) else xr.DataArray(_floats(values))


def _floats(values: Any) -> np.ndarray:
    return np.asarray(arguments.without_masks(values), float)
