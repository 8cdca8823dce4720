"""Random media with a von Karman spectrum (Kanu 2014, equations 4.6 and 4.7)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from dcoda.arguments import require_positive
from dcoda.errors import InputError
from dcoda.simulation.mesh import positive_grid, require_memory

_OF_A_LAYER = {"velocity", "s_velocity", "fluctuation", "correlation_length", "hurst"}


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomMedium:
    """A velocity of `velocity * (1 + f)`, where f is a random field. Units are SI, and z is depth.

    Parameters
    ----------
    size
        Along (x, z) or (x, y, z). It is not needed if `velocity` is a grid.
    spacing
        Between cells. Fluctuations finer than that are left out, since waves that the grid can carry hardly feel them.
    velocity, s_velocity
        Numbers, or grids over (z, x) or (z, y, x). With `s_velocity` the medium is elastic, and both vary alike.
    fluctuation
        The root mean square of f, before `limit` applies.
    correlation_length
        One length, or one for each axis.
    hurst
        The von Karman exponent. 0.5 is an exponential correlation, and smaller is rougher.
    limit
        f is clipped to plus and minus this, so that strong fluctuations leave the velocity positive.
    layers
        Dictionaries, each with a `top` and the values of those five keys that hold from that depth down.
    free_surface
        Whether the top reflects.
    topography
        The root mean square and the correlation length of a random free surface, three rms below z = 0 on average.
    """

    size: Sequence[float] | None = None
    spacing: float
    velocity: Any
    s_velocity: Any = None
    fluctuation: float = 0.0
    correlation_length: Any = None
    hurst: float = 0.5
    limit: float = 0.5
    layers: Sequence[Mapping[str, Any]] = ()
    free_surface: bool = False
    topography: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        require_positive(self.spacing, "spacing")
        if (self.size is None) == (np.ndim(self.velocity) == 0) or len(self.shape) not in (2, 3) or min(self.shape) < 2:
            raise InputError("give a size of two or three lengths, or a grid as the velocity, but not both")
        require_memory(math.prod(map(float, self.shape)), 12, self.spacing, len(self.shape))
        tops = [layer.get("top", np.nan) for layer in self.layers]
        if any(set(layer) - {"top", *_OF_A_LAYER} for layer in self.layers) or not (np.diff([0, *tops]) > 0).all():
            raise InputError(
                f"each layer needs a top below the last one's, and may have {', '.join(sorted(_OF_A_LAYER))}"
            )
        if not 0 < self.limit < 1:
            raise InputError(f"limit must lie between 0 and 1, or velocities would not stay positive, not {self.limit}")
        for length in self.topography or ():
            require_positive(length, "topography")
        for _, layer in self.strata():
            if (layer["s_velocity"] is None) == self.is_elastic or (
                self.is_elastic and (len(self.shape) > 2 or self.topography)
            ):
                raise InputError("an elastic medium has an s_velocity throughout, two dimensions, and no topography")
            for name in ("velocity", "s_velocity")[: 1 + self.is_elastic]:
                if np.shape(layer[name]) not in ((), self.shape):
                    raise InputError(f"{name} must be a number, or a grid of the shape {self.shape}")
                positive_grid(np.broadcast_to(layer[name], self.shape), name, (2, 3), 0, self.spacing)
            if require_positive(layer["fluctuation"], "fluctuation", zero=True):
                self._lengths(layer["correlation_length"])
                require_positive(layer["hurst"], "hurst")

    @property
    def shape(self) -> tuple[int, ...]:
        """Over (z, x) or (z, y, x)."""
        if self.size is None:
            return np.shape(self.velocity)
        return tuple(round(require_positive(length, "size") / self.spacing) for length in self.size)[::-1]

    @property
    def is_elastic(self) -> bool:
        return self.s_velocity is not None

    def strata(self) -> list[tuple[slice, dict[str, Any]]]:
        """Each layer's rows and values."""
        values = [{name: getattr(self, name) for name in _OF_A_LAYER}]
        for layer in self.layers:
            values.append(values[-1] | {name: value for name, value in layer.items() if name != "top"})
        tops = [0, *(round(layer["top"] / self.spacing) for layer in self.layers), self.shape[0]]
        return [(slice(top, bottom), own) for top, bottom, own in zip(tops, tops[1:], values, strict=False)]

    def realise(self, seed: int = 0) -> xr.Dataset:
        """One model: `velocity`, and where the medium has them `s_velocity` and the `surface`'s depth."""
        dims = ("z", "x") if len(self.shape) == 2 else ("z", "y", "x")
        grids = {name: np.empty(self.shape, np.float32) for name in ("velocity", "s_velocity")[: 1 + self.is_elastic]}
        for number, (rows, layer) in enumerate(self.strata()):
            factor: Any = 1.0
            if layer["fluctuation"] and grids["velocity"][rows].size:
                lengths, rng = (
                    self._lengths(layer["correlation_length"])[::-1],
                    np.random.default_rng([seed, 1, number]),
                )
                field = von_karman(rng, grids["velocity"][rows].shape, lengths / self.spacing, layer["hurst"])
                factor = 1 + np.clip(layer["fluctuation"] * field, -self.limit, self.limit)
            for name, grid in grids.items():
                grid[rows] = np.broadcast_to(layer[name], self.shape)[rows] * factor
        model = xr.Dataset({name: (dims, grid, {"units": "m s-1"}) for name, grid in grids.items()})
        if self.topography:
            (height, length), rng = self.topography, np.random.default_rng([seed, 0])
            relief = von_karman(rng, self.shape[1:], np.full(len(dims) - 1, length / self.spacing), 1.0)
            model["surface"] = dims[1:], height * (3 + np.clip(relief, -3, 3)), {"units": "m"}
        return model.assign_coords(
            {name: self.spacing * np.arange(size) for name, size in zip(dims, self.shape, strict=True)}
        )

    def background(self) -> xr.Dataset:
        """The model without its fluctuations."""
        layers = [{**layer, "fluctuation": 0.0} for layer in self.layers]
        return replace(self, fluctuation=0.0, layers=layers, topography=None).realise()

    def mean_free_paths(self, frequency: float) -> xr.Dataset:
        """Each layer's `scattering` and `transport` mean free path for scalar waves, in m. In a solid they stand for S.

        They are Born's, which hold for weak fluctuations, and are averaged over the direction of travel.
        """
        rates = []
        for rows, layer in self.strata():
            velocity = np.broadcast_to(layer["s_velocity" if self.is_elastic else "velocity"], self.shape)[rows].mean()
            wavenumber = 2 * np.pi * require_positive(frequency, "frequency") / velocity
            lengths = self._lengths(layer["correlation_length"]) if layer["fluctuation"] else np.ones(len(self.shape))
            rates.append(layer["fluctuation"] ** 2 * _born(wavenumber, lengths, layer["hurst"]))
        with np.errstate(divide="ignore"):
            paths = 1 / np.transpose(rates)
        return xr.Dataset(
            {
                name: ("layer", values, {"units": "m"})
                for name, values in zip(("scattering", "transport"), paths, strict=True)
            }
        )

    def _lengths(self, given: Any) -> np.ndarray:
        if given is None or np.shape(given) not in ((), (len(self.shape),)):
            raise InputError("fluctuations need a correlation_length: one length, or one for each axis")
        return np.array(
            [require_positive(length, "correlation_length") for length in np.broadcast_to(given, len(self.shape))]
        )


def spectrum(squared: np.ndarray, lengths: np.ndarray, hurst: float) -> np.ndarray:
    """The power spectral density for unit variance, at the sum of (wavenumber * length)² over the axes."""
    half = len(lengths) / 2
    return (
        (4 * np.pi) ** half
        * math.gamma(hurst + half)
        / math.gamma(hurst)
        * math.prod(lengths)
        / (1 + squared) ** (hurst + half)
    )


def von_karman(rng: np.random.Generator, shape: tuple[int, ...], lengths: np.ndarray, hurst: float) -> np.ndarray:
    """A field with correlation lengths in cells. It is cut from a larger one, so that it is not periodic."""
    whole = [
        scipy.fft.next_fast_len(size + min(size, math.ceil(4 * length)), real=True)
        for size, length in zip(shape, lengths, strict=True)
    ]
    axes = [*map(scipy.fft.fftfreq, whole[:-1]), scipy.fft.rfftfreq(whole[-1])]
    terms = np.meshgrid(
        *(np.float32(2 * np.pi * axis * length) ** 2 for axis, length in zip(axes, lengths, strict=True)),
        indexing="ij",
        sparse=True,
    )
    gain = np.sqrt(spectrum(sum(terms[1:], terms[0]), lengths, hurst)).astype(np.float32)
    return scipy.fft.irfftn(scipy.fft.rfftn(rng.standard_normal(whole, np.float32)) * gain, whole)[
        tuple(map(slice, shape))
    ]


def _born(wavenumber: float, lengths: np.ndarray, hurst: float) -> np.ndarray:
    """The scattering and the transport coefficient for unit variance."""
    nodes, weights = np.polynomial.legendre.leggauss(256)
    turn, weights = np.pi / 2 * (nodes + 1), weights / 2
    angle: np.ndarray
    if len(lengths) == 2:
        angle = np.pi * (np.arange(180) + 0.5) / 180
        ahead: np.ndarray = np.column_stack([np.cos(angle), np.sin(angle)])
        sides, strength = np.array([[1], [-1]]) * (ahead[:, None, ::-1] * [-1, 1]), wavenumber**3
    else:
        height, angle = (np.arange(90) + 0.5) / 90, np.pi * (3 - math.sqrt(5)) * np.arange(90)
        level = np.column_stack([-np.sin(angle), np.cos(angle), 0 * angle])
        ahead = np.column_stack(
            [np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height]
        )
        roll = 2 * np.pi * np.arange(24)[:, None] / 24
        sides = np.cos(roll) * level[:, None] + np.sin(roll) * np.cross(ahead, level)[:, None]
        weights, strength = weights * np.pi / 2 * np.sin(turn), wavenumber**4 / np.pi
    change = (np.cos(turn) - 1)[:, None, None, None] * ahead[:, None] + np.sin(turn)[:, None, None, None] * sides
    pattern = strength * spectrum(np.sum((wavenumber * change * lengths) ** 2, axis=-1), lengths, hurst).mean(
        axis=(1, 2)
    )
    return np.array([weights @ pattern, weights @ (pattern * (1 - np.cos(turn)))])
