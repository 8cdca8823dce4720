"""Compiled loops of the upper bounds on a correlation, which `bounds.py` explains."""

import math

import numpy as np

from dcoda import lanes
from dcoda.compiled import helper, kernel

# What `split_band` finds out about each window.
MEAN, VARIANCE, OUTSIDE = range(3)


@kernel
def split_band(
    spectra: np.ndarray, middle: int, half_width: int, folded: np.ndarray, amplitude: np.ndarray, moments: np.ndarray
) -> None:
    """Describe the bins within `half_width` of the boundary below bin `middle`.

    `folded` gets the real and imaginary parts going up from there, and then those going down. The last column of
    `amplitude` is the norm of all other bins. The mean and variance of frequency are in bins.
    """
    low = middle - half_width
    for row in range(len(spectra)):
        for k in range(half_width):
            for part in range(2):
                folded[row, part, k] = spectra[row, part, middle + k]
                folded[row, 2 + part, k] = spectra[row, part, middle - 1 - k]

        inside = first_moment = second_moment = np.float32(0)
        real, imaginary = spectra[row, 0, low:], spectra[row, 1, low:]
        for k in range(2 * half_width):
            power = real[k] * real[k] + imaginary[k] * imaginary[k]
            frequency = np.float32(np.int32(k - half_width))
            amplitude[row, k] = np.sqrt(power)
            inside += power
            first_moment += power * frequency
            second_moment += power * frequency * frequency

        outside = np.float32(0)
        for k in range(low):
            outside += spectra[row, 0, k] ** 2 + spectra[row, 1, k] ** 2
        real, imaginary = real[2 * half_width :], imaginary[2 * half_width :]
        for k in range(len(real)):
            outside += real[k] * real[k] + imaginary[k] * imaginary[k]

        mean = first_moment / inside if inside > 0 else 0.0
        amplitude[row, 2 * half_width] = math.sqrt(outside)
        moments[row, MEAN] = mean
        moments[row, VARIANCE] = max(second_moment - mean * first_moment, 0.0)
        moments[row, OUTSIDE] = math.sqrt(outside)


@kernel
def envelopes(
    first: tuple[np.ndarray, np.ndarray],
    second: tuple[np.ndarray, np.ndarray],
    pairs: tuple[np.ndarray, np.ndarray],
    nodes: tuple[np.ndarray, float],
    scratch: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Each pair's squared envelope at the nodes, as (pair, later or earlier, node), its margin, and its ceiling."""
    first_folded, first_moments = first
    second_folded, second_moments = second
    rows, columns = pairs
    table, phase_step = nodes
    squares, margins, ceilings = out
    node_count = squares.shape[2]

    for pair in range(len(rows)):
        i, j = rows[pair], columns[pair]
        _folded_cross_spectrum(first_folded, i, second_folded, j, scratch)
        highest = lanes.zero()
        for group in range(len(table)):
            later, earlier = _squares(scratch, table, group)
            at = 2 * pair * node_count + group * lanes.WIDTH
            lanes.store(squares, at, later)
            lanes.store(squares, at + node_count, earlier)
            highest = lanes.maximum(highest, lanes.maximum(later, earlier))

        # The spreads of frequency are taken about the midpoint of the two means.
        off_centre = (first_moments[i, MEAN] - second_moments[j, MEAN]) ** 2 / 4
        curvature = math.sqrt((first_moments[i, VARIANCE] + off_centre) * (second_moments[j, VARIANCE] + off_centre))
        margins[pair] = phase_step**2 / 8 * curvature + first_moments[i, OUTSIDE] * second_moments[j, OUTSIDE]
        ceilings[pair] = math.sqrt(lanes.highest(highest)) + margins[pair]


@helper
def _folded_cross_spectrum(first: np.ndarray, row: int, second: np.ndarray, column: int, out: np.ndarray) -> None:
    """The real and imaginary parts of the sums, and then of the differences, of bins either side of the middle."""
    bins = first.shape[2]
    for k in range(0, bins, lanes.WIDTH):
        i = 4 * row * bins + k
        j = 4 * column * bins + k
        a, b = lanes.load(first, i), lanes.load(first, i + bins)
        c, d = lanes.load(second, j), lanes.load(second, j + bins)
        upper_real = lanes.add(lanes.multiply(a, c), lanes.multiply(b, d))
        upper_imaginary = lanes.subtract(lanes.multiply(a, d), lanes.multiply(b, c))
        a, b = lanes.load(first, i + 2 * bins), lanes.load(first, i + 3 * bins)
        c, d = lanes.load(second, j + 2 * bins), lanes.load(second, j + 3 * bins)
        lower_real = lanes.add(lanes.multiply(a, c), lanes.multiply(b, d))
        lower_imaginary = lanes.subtract(lanes.multiply(a, d), lanes.multiply(b, c))
        lanes.store(out, k, lanes.add(upper_real, lower_real))
        lanes.store(out, bins + k, lanes.add(upper_imaginary, lower_imaginary))
        lanes.store(out, 2 * bins + k, lanes.subtract(upper_real, lower_real))
        lanes.store(out, 3 * bins + k, lanes.subtract(upper_imaginary, lower_imaginary))


@helper
def _squares(cross: np.ndarray, table: np.ndarray, group: int) -> tuple:
    """The squared envelope at a group of nodes, one to a lane, and at the same lags of the other sign."""
    half_width = table.shape[1]
    even_real = even_imaginary = odd_real = odd_imaginary = lanes.zero()
    for k in range(half_width):
        at = 2 * lanes.WIDTH * (group * half_width + k)
        cosine = lanes.load(table, at)
        even_real = lanes.add(even_real, lanes.scale(cosine, cross[0, k]))
        even_imaginary = lanes.add(even_imaginary, lanes.scale(cosine, cross[1, k]))
        sine = lanes.load(table, at + lanes.WIDTH)
        odd_imaginary = lanes.add(odd_imaginary, lanes.scale(sine, cross[2, k]))
        odd_real = lanes.subtract(odd_real, lanes.scale(sine, cross[3, k]))

    real, imaginary = lanes.add(even_real, odd_real), lanes.add(even_imaginary, odd_imaginary)
    later = lanes.add(lanes.multiply(real, real), lanes.multiply(imaginary, imaginary))
    real, imaginary = lanes.subtract(even_real, odd_real), lanes.subtract(even_imaginary, odd_imaginary)
    earlier = lanes.add(lanes.multiply(real, real), lanes.multiply(imaginary, imaginary))
    return later, earlier


@kernel
def cell_ceilings(
    squares: np.ndarray, margins: np.ndarray, before: np.ndarray, share: np.ndarray, ceilings: np.ndarray
) -> None:
    """Fill `ceilings` (pair, cell) from straight lines between the nodes, which are highest at a node or an edge."""
    middle = len(before) - 1
    for pair in range(len(ceilings)):
        ceilings[pair, middle] = 0
        for side in range(2):
            node = 0
            at_edge = np.float32(0)
            for cell in range(len(before)):
                highest = at_edge
                while node <= before[cell]:
                    highest = max(highest, squares[pair, side, node])
                    node += 1
                last = squares[pair, side, node - 1]
                at_edge = last + share[cell] * (squares[pair, side, node] - last)
                highest = max(highest, at_edge)
                if cell == 0:
                    ceilings[pair, middle] = max(ceilings[pair, middle], highest)
                else:
                    ceilings[pair, middle + (1 - 2 * side) * cell] = highest
        for cell in range(ceilings.shape[1]):
            ceilings[pair, cell] = np.sqrt(ceilings[pair, cell]) + margins[pair]
