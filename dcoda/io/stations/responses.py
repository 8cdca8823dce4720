"""The analogue part of a StationXML response, as poles and zeros for ground velocity."""

import math
import re
from dataclasses import replace

import numpy as np

from dcoda.io.markup import Element, child, children, text_at
from dcoda.io.text import quote
from dcoda.signal.response import Response

_RADIANS_PER_UNIT = {"LAPLACE (RADIANS/SECOND)": 1.0, "LAPLACE (HERTZ)": 2 * math.pi}
_METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_DERIVATIVES = {"": 0, "/S": 1, "/S2": 2, "/S/S": 2}  # of displacement
_ACCELERATION = 2
_CONJUGATE_TOLERANCE = 1e-3  # of a root's size
_MAX_ROOTS = 60  # far more than any sensor has
_LARGEST_NUMBER = 1e100
_POSSIBLE_GAINS = (1e-12, 1e18)  # counts per m/s
_SEISMIC_FREQUENCIES = np.geomspace(0.01, 1000, 12)


class _UnusableError(Exception):
    """Its text continues the sentence "The response ..."."""


def read_response(channel: Element) -> tuple[str, str]:
    """The response's text, or else why it cannot be used. Both are empty if the channel has no stages."""
    element = child(channel, "Response")
    if element is None or child(element, "Stage") is None:
        return "", ""
    try:
        return _response(element).text, ""
    except _UnusableError as problem:
        return "", str(problem)


def _response(element: Element) -> Response:
    stages = children(element, "Stage")
    filters = [own for own in map(_analogue_filter, stages) if own is not None]
    if not filters:
        raise _UnusableError("has no analogue poles and zeros")
    sensitivity = child(element, "InstrumentSensitivity")
    units = text_at(filters[0], "InputUnits", "Name") or text_at(sensitivity, "InputUnits", "Name")
    metres, derivatives = _ground_motion(units)

    shape = _in_series([_poles_and_zeros(own) for own in filters])
    if not shape.poles and derivatives != _ACCELERATION:
        raise _UnusableError("has no poles, though every seismometer has some")
    gain = shape.gain * _amplification(shape, stages, sensitivity) / metres
    response = _for_velocity(replace(shape, gain=gain), derivatives)
    _require_possible_gain(response)
    return response


def _require_possible_gain(response: Response) -> None:
    with np.errstate(all="ignore"):
        gain = np.median(np.abs(response.at(_SEISMIC_FREQUENCIES)))
    least, most = _POSSIBLE_GAINS
    if not least < gain < most:
        raise _UnusableError(f"has a gain of {gain:.2g} counts per m/s")


def _analogue_filter(stage: Element) -> Element | None:
    """None for a stage that is digital, or only a gain."""
    coefficients = child(stage, "Coefficients")
    is_analogue = text_at(coefficients, "CfTransferFunctionType").upper().startswith("ANALOG")
    has_coefficients = any(child(coefficients, name) is not None for name in ("Numerator", "Denominator"))
    is_tabulated = any(child(stage, name) is not None for name in ("ResponseList", "Polynomial"))
    if is_tabulated or (is_analogue and has_coefficients):
        raise _UnusableError("has an analogue stage that is not given by poles and zeros")
    poles_zeros = child(stage, "PolesZeros")
    is_digital = text_at(poles_zeros, "PzTransferFunctionType").upper().startswith("DIGITAL")
    return None if is_digital else poles_zeros


def _ground_motion(units: str) -> tuple[float, int]:
    """The metres in the unit of length, and how often displacement is differentiated."""
    plain = re.sub(r"[\s*^()]", "", units.upper()).replace("SEC", "S").replace("²", "2")
    length, slash, time = plain.partition("/")
    if length not in _METRES or slash + time not in _DERIVATIVES:
        raise _UnusableError(f"is to {quote(units)}, which is not displacement, velocity or acceleration")
    return _METRES[length], _DERIVATIVES[slash + time]


def _poles_and_zeros(element: Element) -> Response:
    """One stage, in rad/s, with its normalisation factor as the gain."""
    kind = " ".join(text_at(element, "PzTransferFunctionType").upper().split())
    if kind not in _RADIANS_PER_UNIT:
        raise _UnusableError(f"has poles and zeros of the unknown type {quote(kind)}")
    radians = _RADIANS_PER_UNIT[kind]
    zeros = tuple(radians * root for root in _roots(element, "Zero"))
    poles = tuple(radians * root for root in _roots(element, "Pole"))
    if any(pole.real > 0 for pole in poles):
        raise _UnusableError("has a pole with a positive real part, which is unstable")
    factor = _number(element, "NormalizationFactor", otherwise=1.0)
    return Response(zeros, poles, factor * radians ** (len(poles) - len(zeros)))


def _roots(element: Element, name: str) -> list[complex]:
    roots = [complex(_number(root, "Real"), _number(root, "Imaginary")) for root in children(element, name)]
    if len(roots) > _MAX_ROOTS:
        raise _UnusableError(f"has {len(roots)} {name.lower()}s in one stage")
    unpaired = list(roots)
    for root in roots:
        partner = min(unpaired, key=lambda other: abs(other - root.conjugate()))
        if abs(partner - root.conjugate()) > _CONJUGATE_TOLERANCE * abs(root):
            raise _UnusableError(f"has a complex {name.lower()} without its conjugate")
        unpaired.remove(partner)
    return roots


def _in_series(stages: list[Response]) -> Response:
    zeros = tuple(zero for stage in stages for zero in stage.zeros)
    poles = tuple(pole for stage in stages for pole in stage.poles)
    return Response(zeros, poles, math.prod(stage.gain for stage in stages))


def _amplification(shape: Response, stages: list[Element], sensitivity: Element | None) -> float:
    """What the normalised stages must be multiplied by. Its sign is the polarity.

    The overall sensitivity sets its size, since normalisation factors are often wrong and stages often left out.
    """
    product = math.prod(_number(stage, "StageGain", "Value", otherwise=1.0) for stage in stages)
    stated = _number(sensitivity, "Value", otherwise=0.0)
    with np.errstate(all="ignore"):
        size = float(np.abs(stated / shape.at(np.array(_number(sensitivity, "Frequency", otherwise=math.nan)))))
    if not 0 < size < math.inf:
        size = abs(product)
    return -size if product < 0 or stated < 0 else size


def _for_velocity(response: Response, derivatives: int) -> Response:
    """Each derivative with respect to time is a zero at the origin."""
    origin_zeros = response.zeros.count(0) - response.poles.count(0) + derivatives - 1
    zeros = tuple(zero for zero in response.zeros if zero != 0) + (0j,) * max(0, origin_zeros)
    poles = tuple(pole for pole in response.poles if pole != 0) + (0j,) * max(0, -origin_zeros)
    return Response(zeros, poles, response.gain)


def _number(element: Element | None, *path: str, otherwise: float | None = None) -> float:
    text = text_at(element, *path)
    if not text and otherwise is not None:
        return otherwise
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < _LARGEST_NUMBER:
        raise _UnusableError(f"has {quote(text)} for a {' '.join(path)}")
    return value
