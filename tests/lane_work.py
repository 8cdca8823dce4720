"""Small runs of all that uses the lanes. `python -m tests.lane_work FILE NAME...` saves those results as .npz."""

import sys

import numpy as np

from dcoda.compiled import kernel
from dcoda.detection import transform
from dcoda.lanes import FIELDS, WIDTH, store_fields
from dcoda.simulation.acoustic import Acoustic
from dcoda.simulation.elastic import Elastic

STEPS = 12
SPACING = 10.0  # m
PEAK_FREQUENCY = 20.0  # Hz
DURATION = 0.1  # s


def _velocity(*shape):
    return np.random.default_rng(0).uniform(2000, 2200, shape)


def _traces(solver):
    solver.advance(STEPS)
    return solver.traces[:STEPS]


def acoustic():
    """The source lies in a corner, so that the few steps reach the free surface and an absorbing layer."""
    solver = Acoustic(_velocity(10, 12), SPACING, PEAK_FREQUENCY, DURATION, True)
    solver.excite([12.0, 25.0], np.ones_like(solver.clock.wavelet()))
    solver.listen([[3.0, 12.0], [30.0, 40.0]])
    return _traces(solver)


def elastic():
    velocity = _velocity(10, 12)
    solver = Elastic(1.8 * velocity, velocity, 2500.0, SPACING, PEAK_FREQUENCY, DURATION, True)
    solver.excite([12.0, 25.0], "explosion")
    solver.listen([[3.0, 12.0], [30.0, 40.0]])
    return _traces(solver)


def detection():
    rng = np.random.default_rng(0)
    length = transform.SHORTEST
    lane_length = 403
    spread = 5
    data_spectrum = rng.normal(size=(length, WIDTH)).astype(np.float32)
    weights = rng.uniform(size=(lane_length, WIDTH)).astype(np.float32)
    half_spectra = np.fft.rfft(rng.normal(size=(2, 100)).astype(np.float32), length)
    spectra = transform.conjugate_spectra(half_spectra, transform.bit_reversed_order(length))
    sums = np.zeros((lane_length + spread, WIDTH), np.float32)
    squares = np.zeros((2, WIDTH), np.float32)
    rows = np.arange(2)
    twiddles = transform.twiddle_factors(length)
    transform.add_correlations(data_spectrum, weights, spectra, rows, spread * rows, twiddles, sums.ravel(), squares)
    result = np.empty(WIDTH * lane_length + spread, np.float32)
    transform.move_into_order(sums, lane_length, result)
    return result


@kernel
def _fields_of(word, starts, width, out):
    store_fields(out, 1, word, starts, 1, width)


def fields():
    """Of 4 bits each, from the second row of starts."""
    out = np.zeros(FIELDS + 2, np.int32)
    _fields_of(0x0178_9AFE, np.array([[0] * FIELDS, range(0, 32, 4)], np.int32), 4, out)
    return out


if __name__ == "__main__":
    np.savez(sys.argv[1], **{name: globals()[name]() for name in sys.argv[2:]})
