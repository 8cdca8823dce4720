"""The coarse search of stretching. Times are in samples, counted from the start of the coda window."""

import math

import numpy as np

from dcoda import lanes
from dcoda.compiled import kernel
from dcoda.signal.splines import UPSAMPLING

GRID_PHASE = 0.6  # radians of the dominant frequency between nodes


@kernel
def moments(record: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The dominant frequency in radians per sample, and the centre of the weighted energy."""
    energy = moment = change = np.float32(0)
    later, later_weight = record[1:], weight[1:]
    for i in range(len(later)):
        power = weight[i] * record[i] * record[i]
        energy += power
        moment += power * np.float32(np.int32(i))
        change += weight[i] * np.float32(later_weight[i] > 0) * (later[i] - record[i]) * (later[i] - record[i])
    if not energy > 0:
        return 0.0, 0.0
    return 2 * math.asin(min(1.0, math.sqrt(change / energy) / 2)), moment / energy


@kernel
def search(
    spline: np.ndarray,
    record: np.ndarray,
    weight: np.ndarray,
    offset: int,
    lapse: float,
    centre: float,
    frequency: float,
    max_dvv: float,
    max_shift: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Correlation over (stretch, shift), the stretches, and each node's delay at the centre.

    The window is cut into pieces too short to feel the stretch. Each piece is correlated once, and a
    node sums the pieces at the lags that its stretch and shift give them.
    """
    n = len(record)
    lever = max(centre, n - centre) if max_shift > 0 else max(abs(lapse), abs(lapse + n))
    nodes = math.ceil(max_dvv * frequency * lever / GRID_PHASE)
    stretches = np.linspace(-max_dvv, max_dvv, 2 * nodes + 1)
    wanted = GRID_PHASE / frequency
    step = 0.25 if wanted < 0.375 else 0.5 if wanted < 0.75 else float(round(wanted))  # between trial lags
    hop = max(1, int(2 * step))  # between the samples that take part
    reach = math.ceil((max_shift + max_dvv / nodes * abs(lapse + centre)) / step) if max_shift > 0 else 0
    farthest = reach + math.ceil(max_dvv * (abs(lapse) + n) / step) + 1
    reference = at_steps(spline, offset - farthest * step, step, math.ceil(n / step) + 2 * farthest + 48)
    product = np.zeros((len(stretches), 2 * reach + 1), np.float32)
    energy = np.zeros_like(product)
    size = 4 * hop * math.ceil(1.5 / (frequency * max_dvv) / (4 * hop))
    for first in range(0, n, size):
        stop = min(n, first + size)
        time = lapse + (first + stop - 1) / 2
        lags = reach + math.ceil(max_dvv * abs(time) / step)
        nearby = reference[round(first / step) + farthest - lags :]
        products, energies = correlate(
            nearby, record[first:stop], weight[first:stop], 2 * lags + 1, hop, round(hop / step)
        )
        for i in range(len(stretches)):
            lowest = np.uint64(lags - reach + round(stretches[i] * time / step))
            for k in range(np.uint64(2 * reach + 1)):
                product[i, k] += products[lowest + k]
                energy[i, k] += energies[lowest + k]
    delays = np.empty_like(product)
    least = 1e-6 * energy.max() + 1e-30
    for i in range(len(stretches)):
        for k in range(2 * reach + 1):
            product[i, k] /= math.sqrt(energy[i, k] + least)
            delays[i, k] = (k - reach) * step + stretches[i] * (lapse + centre)
    return product, stretches, delays


@kernel
def at_steps(spline: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The coefficients nearest to `first + step * i`: close enough to the record for a coarse search."""
    values = np.zeros(count, np.float32)
    flat, length = spline.ravel(), spline.shape[1]
    phases, stride = max(1, round(1 / step)), max(1, round(step))
    for phase in range(phases):
        sample, row = divmod(round(UPSAMPLING * (first + step * phase)), UPSAMPLING)
        skipped = max(0, -(sample // stride))
        target, source = np.uint64(phase + phases * skipped), np.uint64(row * length + sample + stride * skipped)
        taken = min(-((phase - count) // phases), -((sample - length) // stride)) - skipped
        for i in range(np.uint64(max(0, taken))):
            values[target + np.uint64(phases) * i] = flat[source + np.uint64(stride) * i]
    return values


@kernel
def correlate(
    reference: np.ndarray, record: np.ndarray, weight: np.ndarray, lags: int, hop: int, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """A piece's product with the reference, and the reference's energy, at each trial lag."""
    products, energies = np.empty(lags + lanes.WIDTH, np.float32), np.empty(lags + lanes.WIDTH, np.float32)
    for first in range(0, lags, lanes.WIDTH):
        product = energy = lanes.zero()
        for i in range(-(-len(record) // hop)):
            shifted = lanes.load(reference, first + i * stride)
            weighted = lanes.scale(shifted, weight[np.uint64(i * hop)])
            product = lanes.add(product, lanes.scale(weighted, record[np.uint64(i * hop)]))
            energy = lanes.add(energy, lanes.multiply(weighted, shifted))
        lanes.store(products, first, product)
        lanes.store(energies, first, energy)
    return products, energies


@kernel
def suppress(score: np.ndarray, delays: np.ndarray, delay: float, distance: float) -> None:
    for i in range(score.shape[0]):
        for k in range(score.shape[1]):
            if abs(delays[i, k] - delay) < distance:
                score[i, k] = 0


@kernel
def highest(score: np.ndarray) -> tuple[int, int, float]:
    """The node of the largest |score|, and that size."""
    flat, best, size = score.ravel(), 0, 0.0
    for node in range(len(flat)):
        if abs(flat[node]) > size:
            best, size = node, abs(flat[node])
    return best // score.shape[1], best % score.shape[1], size


@kernel
def summit(values: np.ndarray, node: int) -> float:
    """Where a parabola through a peak and its neighbours is highest, in nodes from the peak."""
    if not 0 < node < len(values) - 1:
        return 0.0
    before, here, after = values[node - 1], values[node], values[node + 1]
    offset = (after - before) / (2 * (2 * here - before - after))
    return offset if abs(offset) < 1 else 0.0
