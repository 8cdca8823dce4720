"""Tapers that SciPy has too. Importing scipy.signal takes longer than a small study's work."""

import numpy as np


def tukey(count: int, share: float) -> np.ndarray:
    """Tukey's window: 1, but for half a cosine at each end. The two together take this share of its length."""
    if count <= 1 or share <= 0:
        return np.ones(count)
    position = np.linspace(0, 1, count)
    from_end = np.minimum(position, position[::-1])
    rise = np.minimum(1, 2 * from_end / min(share, 1))
    return (1 - np.cos(np.pi * rise)) / 2
