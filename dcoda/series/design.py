"""Which pairs of a family to measure."""

import numpy as np


def earlier_partners(rank: np.ndarray, count: int) -> np.ndarray:
    """For the events at these ranks in time, the ranks of up to `count` earlier ones; -1 fills the rest.

    Half are the latest, which resemble the event most. The others are spread evenly back to the first, so
    that errors do not pile up along a chain. Events added later change no earlier event's partners.
    """
    rank = rank[:, None]
    near, far = np.arange((count + 1) // 2), np.arange(count // 2)
    spread = np.hstack([(rank - len(near)) * far // len(far), rank - len(near) + near])
    return np.where(rank > count, spread, np.where(np.arange(count) < rank, np.arange(count), -1))
