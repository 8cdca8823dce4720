"""A scattering medium and its boundaries."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dcoda.arguments import require_choice, require_positive
from dcoda.errors import InputError

Model = Literal["diffusion", "radiative_transfer", "single_scattering"]
Boundary = Literal["none", "free_surface", "crust", "block"]
Moho = Literal["reflecting", "absorbing"]

# Along one axis: no wall; a mirror at zero; mirrors at zero and at its length; a mirror and then a sink.
OPEN, HALF, CLOSED, LEAKY = range(4)

MAX_IMAGES = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Medium:
    """A statistically uniform medium, in SI units. Points are (x, y, z), or two of them in 2-D; the last is depth.

    Parameters
    ----------
    model
        "diffusion", "radiative_transfer" (isotropic scattering) or "single_scattering".
    dimensions
        2 or 3.
    velocity
        Of the scattered energy. Diffusion needs it only for decorrelation and for a mean free path.
    diffusivity, mean_free_path
        Give one, unless it is to be fitted. diffusivity = velocity * mean_free_path / dimensions.
    boundary
        "none"; "free_surface" at depth zero; "crust", from there to `moho_depth`; or "block", with
        reflecting faces from zero to `size` along each axis.
    moho
        "reflecting", or for diffusion also "absorbing".
    """

    model: Model = "diffusion"
    dimensions: int = 3
    velocity: float | None = None
    diffusivity: float | None = None
    mean_free_path: float | None = None
    boundary: Boundary = "none"
    moho_depth: float | None = None
    moho: Moho = "reflecting"
    size: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name, kind in (("model", Model), ("boundary", Boundary), ("moho", Moho), ("dimensions", Literal[2, 3])):
            require_choice(getattr(self, name), name, kind)
        for name in ("velocity", "diffusivity", "mean_free_path", "moho_depth"):
            if getattr(self, name) is not None:
                require_positive(getattr(self, name), name)
        if self.diffusivity and self.mean_free_path:
            raise InputError("give diffusivity or mean_free_path, not both")
        if self.velocity is None and (self.model != "diffusion" or self.mean_free_path):
            raise InputError("velocity is needed for a mean free path, and for every model but diffusion")
        if (self.boundary == "crust") != (self.moho_depth is not None):
            raise InputError('moho_depth goes with the boundary "crust": give both or neither')
        if (self.boundary == "block") != (self.size is not None) or (self.size and len(self.size) != self.dimensions):
            raise InputError('size goes with the boundary "block", and has a length for each dimension')
        for length in self.size or ():
            require_positive(length, "size")
        if self.boundary == "crust" and self.moho == "absorbing" and self.model != "diffusion":
            raise InputError("an absorbing Moho has a solution only for the diffusion model")

    def scattering(self) -> float:
        """The diffusivity for the diffusion model, and the mean free path for the others."""
        if not (self.diffusivity or self.mean_free_path):
            raise InputError("the medium needs a diffusivity or a mean_free_path")
        ratio = (self.velocity or np.nan) / self.dimensions
        if self.model == "diffusion":
            return float(self.diffusivity or (self.mean_free_path or 0) * ratio)
        return float(self.mean_free_path or (self.diffusivity or 0) / ratio)

    def walls(self) -> tuple[np.ndarray, np.ndarray]:
        """For each axis, its kind of walls and the length between them."""
        kinds, lengths = np.full(self.dimensions, OPEN), np.zeros(self.dimensions)
        if self.boundary == "block":
            kinds[:], lengths[:] = CLOSED, self.size
        elif self.boundary == "crust":
            kinds[-1], lengths[-1] = CLOSED if self.moho == "reflecting" else LEAKY, self.moho_depth
        elif self.boundary == "free_surface":
            kinds[-1] = HALF
        return kinds, lengths

    def point(self, value: Any, name: str) -> np.ndarray:
        """Checked coordinates."""
        point, (kinds, lengths) = np.array(value, float), self.walls()
        if point.shape != (self.dimensions,) or not np.isfinite(point).all():
            raise InputError(f"{name} must be {self.dimensions} coordinates, not {value!r}")
        beyond = ((kinds == CLOSED) & (point > lengths)) | ((kinds == LEAKY) & (point >= lengths))
        if (beyond | ((kinds != OPEN) & (point < 0))).any():
            raise InputError(f"{name} at {tuple(point.tolist())} is outside the medium ({self.boundary})")
        return point

    def images(self, source: np.ndarray, receiver: np.ndarray, reach: float) -> np.ndarray:
        """The receiver and its mirror images that lie within `reach` of the source."""
        axes = []
        for kind, length, position in zip(*self.walls(), receiver, strict=True):
            periods = int(reach / (2 * length)) + 2 if kind >= CLOSED else 0
            shifts = 2 * length * np.arange(-min(periods, MAX_IMAGES), min(periods, MAX_IMAGES) + 1)
            axes.append([position] if kind == OPEN else np.r_[position + shifts, shifts - position])
        if np.prod([float(len(axis)) for axis in axes]) > MAX_IMAGES:
            raise InputError("the waves cross the medium too often for this model: use diffusion at such lapse times")
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, self.dimensions)
        return points[np.linalg.norm(points - source, axis=1) < reach]


@dataclass(frozen=True)
class MediumEstimate:
    """A medium with the standard error of its diffusivity, or the reason that there is none."""

    medium: Medium | None
    diffusivity_error: float = 0.0
    why_unknown: str = ""
