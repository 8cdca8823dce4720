"""The analogue response of a sensor, and the filter that turns one sensor's record into another's."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

_DIGITS = 7  # to which two descriptions of one sensor agree, though one is in Hz and the other in rad/s
_MAX_BOOST = 100.0  # of any frequency, over the band's median: a water level of 40 dB
_POINTS = 33  # frequencies at which a band is sampled
_BELOW_BAND = 4  # the factor down to which long periods can leak through the band-pass
_ABOVE_BAND = 2  # and the factor up to the working rate's Nyquist frequency
_NEARLY_AS_GENTLE = 1.1


@dataclass(frozen=True)
class Response:
    """Counts per m/s of ground velocity: gain * prod(s - zeros) / prod(s - poles), with s = 2 pi i f."""

    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]
    gain: float

    def at(self, frequency: np.ndarray) -> np.ndarray:
        s = 2j * np.pi * np.asarray(frequency)[..., None]
        return self.gain * np.prod(s - self.zeros, axis=-1) / np.prod(s - self.poles, axis=-1)

    @property
    def text(self) -> str:
        """JSON, which is the same for equal responses."""
        return json.dumps({"zeros": _listed(self.zeros), "poles": _listed(self.poles), "gain": _rounded(self.gain)})

    @staticmethod
    @lru_cache(maxsize=1024)
    def from_text(text: str) -> "Response":
        values = json.loads(text)
        zeros = tuple(complex(*zero) for zero in values["zeros"])
        poles = tuple(complex(*pole) for pole in values["poles"])
        return Response(zeros, poles, values["gain"])


@dataclass(frozen=True)
class Equaliser:
    """It makes a record look as if the `target` had made it."""

    own: Response
    target: Response

    def at(self, frequency: np.ndarray) -> np.ndarray:
        """It is 0 where either sensor is blind."""
        with np.errstate(all="ignore"):
            ratio = self.target.at(frequency) / self.own.at(frequency)
        return np.where(np.isfinite(ratio), ratio, 0)

    def level(self, band: tuple[float, float]) -> float:
        """Its median gain in a band."""
        return float(np.median(np.abs(self.at(np.geomspace(*band, _POINTS)))))

    def boost(self, band: tuple[float, float]) -> float:
        """Its largest gain in and around a band, over its level."""
        low, high = band
        frequency = np.geomspace(low / _BELOW_BAND, high * _ABOVE_BAND, _POINTS)
        return float(np.abs(self.at(frequency)).max()) / self.level(band)


@lru_cache(maxsize=64)
def equalising_filter(equaliser: Equaliser, length: int, rate: float, band: tuple[float, float]) -> np.ndarray:
    """At the frequencies of a real FFT. Where its gain has to be limited, its phase is still right."""
    ratio = equaliser.at(scipy.fft.rfftfreq(length, 1 / rate))
    limit = _MAX_BOOST * equaliser.level(band)
    return (ratio * limit / np.maximum(np.abs(ratio), limit)).astype(np.complex64)


def gentlest_target(responses: Sequence[Response], band: tuple[float, float]) -> Response:
    """The response that the others can be brought to with the least boost; of several, the first.

    Of two sensors it is usually the one with the narrower band, whose noise would otherwise have to be raised.
    """
    boosts = np.array([max(Equaliser(own, target).boost(band) for own in responses) for target in responses])
    return responses[int(np.argmax(boosts <= _NEARLY_AS_GENTLE * boosts.min()))]


def _listed(roots: Iterable[complex]) -> list[tuple[float, float]]:
    return sorted((_rounded(root.real), _rounded(root.imag)) for root in roots)


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}") + 0.0  # the sum turns -0.0 into 0.0
