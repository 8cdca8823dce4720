"""The loops of `inversion`, each over all groups at once. None calls another or allocates, so they compile quickly.

Group g has the events from starts[g] and the pairs from pair_starts[g], up to those of the next group.
"""

import numpy as np

from dcoda.compiled import kernel

PROBES = 64  # beyond this many pairs, their share of the variance is sampled, not solved for
TINY = 1e-300  # keeps a divisor from being zero

_TOLERANCE = 1e-22  # of the squared residual, against the squared data
_STEPS_PER_EVENT = 10
_SETTLED = 1e-3  # the relative change of a weight
_SPLITTING_ROUNDS = 40
# Park and Miller's generator gives a fixed sequence of signs, so that reruns agree.
_MULTIPLIER = 48271
_MODULUS = 2147483647


@kernel
def join(first: np.ndarray, second: np.ndarray, labels: np.ndarray) -> None:
    """Turn each event's label from its own number into that of the earliest event that it is connected to."""
    for pair in range(len(first)):
        one = labels[first[pair]]
        other = labels[second[pair]]
        while one != other:  # Rem's union: the later of the two is tied to the earlier, and so is its former label
            if one < other:
                one, other = other, one
            former = labels[one]
            if former >= other:
                labels[one] = other
            one = other if former == one else former
    for event in range(len(labels)):
        labels[event] = labels[labels[event]]


@kernel
def solve(
    starts: np.ndarray,
    as_second: np.ndarray,
    wanted: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
    change: np.ndarray,
    values: np.ndarray,
    residual: np.ndarray,
    diagonal: np.ndarray,
    direction: np.ndarray,
    image: np.ndarray,
) -> None:
    """Weighted least squares of values[second] - values[first] = change, by preconditioned conjugate gradients.

    The pairs are sorted by their second event, and `as_second` says where each event's begin.
    """
    for group in range(len(wanted)):
        if not wanted[group]:
            continue
        events = range(np.uint64(starts[group]), np.uint64(starts[group + 1]))
        pairs = range(np.uint64(as_second[starts[group]]), np.uint64(as_second[starts[group + 1]]))
        for event in events:
            values[event] = residual[event] = direction[event] = 0.0
            diagonal[event] = TINY

        enough = 0.0
        for pair in pairs:
            a = first[pair]
            b = second[pair]
            pull = weight[pair] * change[pair]
            diagonal[a] += weight[pair]
            diagonal[b] += weight[pair]
            residual[a] -= pull
            residual[b] += pull
            enough += pull * change[pair]
        enough *= _TOLERANCE

        norm = 1.0
        for _ in range(_STEPS_PER_EVENT * len(events)):
            previous = norm
            norm = 0.0
            for event in events:
                image[event] = residual[event] / diagonal[event]
                norm += residual[event] * image[event]
            if norm <= enough:
                break
            for event in events:
                direction[event] = image[event] + norm / previous * direction[event]
                image[event] = 0.0

            curvature = 0.0
            for event in events:
                own_direction = direction[event]
                total_pull = 0.0
                for pair in range(np.uint64(as_second[event]), np.uint64(as_second[event + np.uint64(1)])):
                    difference = own_direction - direction[first[pair]]
                    pull = weight[pair] * difference
                    image[first[pair]] -= pull
                    total_pull += pull
                    curvature += pull * difference
                image[event] += total_pull
            if not curvature > 0:
                break
            for event in events:
                values[event] += norm / curvature * direction[event]
                residual[event] -= norm / curvature * image[event]


@kernel
def square_misfits(
    pair_starts: np.ndarray,
    wanted: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    change: np.ndarray,
    variance: np.ndarray,
    values: np.ndarray,
    squares: np.ndarray,
    copy: np.ndarray,
) -> None:
    for group in range(len(wanted)):
        if wanted[group]:
            for pair in range(pair_starts[group], pair_starts[group + 1]):
                misfit = change[pair] - (values[second[pair]] - values[first[pair]])
                squares[pair] = copy[pair] = misfit * misfit / variance[pair]


@kernel
def find_medians(pair_starts: np.ndarray, wanted: np.ndarray, values: np.ndarray, medians: np.ndarray) -> None:
    """Hoare's selection of each group's two middle values, which may be the same one. It reorders the values."""
    for group in range(len(wanted)):
        if not wanted[group]:
            continue
        start = np.int64(pair_starts[group])
        stop = np.int64(pair_starts[group + 1])
        total = 0.0
        for middle in ((start + stop - 1) >> 1, (start + stop) >> 1):
            low = start
            high = stop - 1
            while low < high:
                pivot = values[middle]
                left = low
                right = high
                while left <= right:
                    while values[left] < pivot:
                        left += 1
                    while pivot < values[right]:
                        right -= 1
                    if left <= right:
                        values[left], values[right] = values[right], values[left]
                        left += 1
                        right -= 1
                if right < middle:
                    low = left
                if middle < left:
                    high = right
            total += values[middle]
        medians[group] = total / 2


@kernel
def reweight(
    pair_starts: np.ndarray,
    unsettled: np.ndarray,
    squares: np.ndarray,
    variance: np.ndarray,
    limit: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Huber's weights for the groups that are `unsettled`. A group whose weights hardly change is so no longer."""
    for group in range(len(unsettled)):
        if not unsettled[group]:
            continue
        has_changed = False
        for pair in range(pair_starts[group], pair_starts[group + 1]):
            factor = limit[group] / np.sqrt(squares[pair] + TINY)
            new = (factor if factor < 1 else 1.0) / variance[pair]
            has_changed |= abs(new / weight[pair] - 1) >= _SETTLED
            weight[pair] = new
        unsettled[group] = has_changed


@kernel
def split_variance(
    first: np.ndarray, second: np.ndarray, variance: np.ndarray, degree: np.ndarray, own: np.ndarray, total: np.ndarray
) -> None:
    """Scale each event's `own` variance, again and again, by the mean ratio of its pairs' variances to their sums."""
    for _ in range(_SPLITTING_ROUNDS):
        for pair in range(len(first)):
            a = first[pair]
            b = second[pair]
            ratio = variance[pair] / (own[a] + own[b] + TINY)
            total[a] += ratio
            total[b] += ratio
        for event in range(len(own)):
            own[event] *= total[event] / degree[event]
            total[event] = 0.0


@kernel
def draw_errors(
    pair_starts: np.ndarray, probe: int, deviation: np.ndarray, states: np.ndarray, errors: np.ndarray
) -> None:
    """In a small group each probe gives one pair its error. In a large one it gives all a share, of either sign."""
    for group in range(len(states)):
        start = pair_starts[group]
        stop = pair_starts[group + 1]
        state = states[group]
        for pair in range(start, stop):
            if stop - start > PROBES:
                state = state * _MULTIPLIER % _MODULUS
                errors[pair] = deviation[pair] * (1.0 if state > _MODULUS // 2 else -1.0) / np.sqrt(PROBES)
            else:
                errors[pair] = deviation[pair] if pair == start + probe else 0.0
        states[group] = state


@kernel
def add_squares(
    starts: np.ndarray, wanted: np.ndarray, values: np.ndarray, reference: np.ndarray, total: np.ndarray
) -> None:
    for group in range(len(wanted)):
        if wanted[group]:
            for event in range(starts[group], starts[group + 1]):
                difference = values[event] - values[reference[event]]
                total[event] += difference * difference
