"""Radiative transfer with isotropic scattering (Paasschens 1997): exact in 2-D, and to about 1 % in 3-D.

Time is measured as path length, velocity times lapse time. `free` is the mean free path.
"""

import math

import numpy as np

from dcoda.compiled import kernel


@kernel
def _parts(distance: float, path: float, free: float, dimensions: int) -> tuple[float, float]:
    """The scattered intensity as a factor and an exponent, so that ratios need not underflow."""
    root = math.sqrt(max(path * path - distance * distance, 1e-24 * path * path))
    if dimensions == 2:
        return 1 / (2 * math.pi * free * root), (root - path) / free
    closeness = math.sqrt(root / path)
    x = root * closeness / free
    scale = 4 * math.pi * free * path / 3
    return math.sqrt(closeness * (1 + 2.026 / x) / scale) / scale, x - path / free


@kernel
def _once(distance: float, path: float, free: float, dimensions: int) -> float:
    """The intensity of waves scattered exactly once, without the factor exp(-path / free)."""
    if dimensions == 2:
        return 1 / (2 * math.pi * free * math.sqrt(path * path - distance * distance))
    ratio = max(distance / path, 1e-8)
    return math.atanh(ratio) / (2 * math.pi * free * ratio * path * path)


@kernel
def log_scattered(distance: float, path: float, free: float, dimensions: int, single: bool) -> float:
    """The logarithm of the intensity, less the direct wave (equation 4.5)."""
    if path <= distance:
        return -np.inf
    if single:
        return math.log(_once(distance, path, free, dimensions)) - path / free
    factor, exponent = _parts(distance, path, free, dimensions)
    return math.log(factor) + exponent


@kernel
def _shell(distance: float, dimensions: int) -> float:
    return 2 * math.pi * distance if dimensions == 2 else 4 * math.pi * distance * distance


@kernel
def scattered(distances: np.ndarray, paths: np.ndarray, free: float, dimensions: int, single: bool) -> np.ndarray:
    """The intensity at each path length, summed over images at these distances."""
    result = np.zeros(len(paths))
    for i in range(len(paths)):
        for distance in distances:
            result[i] += math.exp(log_scattered(distance, paths[i], free, dimensions, single))
    return result


@kernel
def window_means(
    distances: np.ndarray, starts: np.ndarray, ends: np.ndarray, frees: np.ndarray, dimensions: int, single: bool
) -> np.ndarray:
    """The mean intensity (mean free path, window), with the direct wave in the window that it falls in."""
    nodes = 12 if len(distances) < 50 else 3
    result = np.zeros((len(frees), len(starts)))
    for window in range(len(starts)):
        start, end = starts[window], ends[window]
        for distance in distances[distances < end]:
            # In this variable the intensity has no singularity behind the direct wave.
            low, high = (
                math.sqrt(max(0.0, start - distance) * (start + distance)),
                math.sqrt((end - distance) * (end + distance)),
            )
            for k in range(len(frees)):
                total = math.exp(-distance / frees[k]) / _shell(distance, dimensions) if distance >= start else 0.0
                for node in range(nodes):
                    root = low + (high - low) * (node + 0.5) / nodes
                    path = math.hypot(root, distance)
                    value = math.exp(log_scattered(distance, path, frees[k], dimensions, single))
                    total += value * root / path * (high - low) / nodes
                result[k, window] += total / (end - start)
    return result


@kernel
def _alignment(mean_cosine: float, cosine: float, dimensions: int) -> float:
    """How much likelier than by chance the incoming and outgoing waves travel the same way.

    In 2-D each intensity's dependence on direction is exactly a Poisson kernel, and two of those combine
    into one with the product of their mean cosines. In 3-D the same form is an approximation.
    """
    base = max(1 + mean_cosine * (mean_cosine - 2 * cosine), 1e-12)
    return (1 - mean_cosine**2) / (base if dimensions == 2 else base * math.sqrt(base))


@kernel
def _mean_cosine(distance: float, path: float) -> float:
    return distance / (path + math.sqrt(max(path * path - distance * distance, 0.0)))


@kernel
def density(
    s: float, r: float, offset: float, path: float, free: float, dimensions: int, directed: bool, angles: np.ndarray
) -> float:
    """The kernel, in length per volume, at distances s and r from a source and a receiver `offset` apart.

    Undirected, it is equation 4.3, less the term of waves that are direct on both legs. A wave that merely
    passes a point keeps its direction, so the time spent there needs the `directed` form.
    `angles` holds the cosines and sines of evenly spaced angles between 0 and pi.
    """
    own, exponent = _parts(offset, path, free, dimensions)
    cosine, total = (offset * offset - s * s - r * r) / (2 * s * r), 0.0
    for direct, other in ((s, r), (r, s)):
        factor, power = _parts(other, path - direct, free, dimensions)
        turn = _alignment(_mean_cosine(other, path - direct), cosine, dimensions) if directed else 1.0
        total += turn * factor * math.exp(power - direct / free - exponent) / _shell(direct, dimensions)
    half = (path - s - r) / 2
    for node in range(angles.shape[1]):
        first = s + half * (1 - angles[0, node])
        a, power_a = _parts(s, first, free, dimensions)
        b, power_b = _parts(r, path - first, free, dimensions)
        turn = (
            _alignment(_mean_cosine(s, first) * _mean_cosine(r, path - first), cosine, dimensions) if directed else 1.0
        )
        total += (
            turn * a * b * math.exp(power_a + power_b - exponent) * half * angles[1, node] * math.pi / angles.shape[1]
        )
    return total / own
