"""How an offset between two sources shows in a measurement of dv/v.

A source that moves toward the station sends its S wave early, by a time called the `advance` here. A scattered path
is early by the advance times the cosine between its own take-off direction and the station's. That cosine falls from
one as the coda goes on, so the mean delay decays, and a straight line through it has a slope: a false dv/v. For
single scattering the mean cosine is close to 0.7 t_S / t, and for diffusion it is 0.5 t_S / t. Forward scattering
keeps it higher for longer, so the model here is t_S / t, and its scale is fitted where the data allow.
"""

import numpy as np

SCALE_ERROR = 0.8  # of a real coda's gain over the model's, which is expected to be one

_NOISE_ERROR = 0.2  # the relative error of a noise level
_CLEAR = 2.0  # errors of noise
_WORST_OFFSET = 4.0  # errors of offset: straight toward the station, with all of the decay inside the window


def gains(
    energy: np.ndarray, start: np.ndarray, rate: float, s_time: np.ndarray, decay_time: np.ndarray, free_shift: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The false dv/v and the false shift for an advance of one second, and the rms lapse time of the energy.

    The weighted `energy` is over (pair, sample), from the lapse time `start`. The mean cosine halves in `decay_time`
    after `s_time`.
    """
    time = (np.arange(energy.shape[1]) / rate).astype(energy.dtype)
    total = np.vecdot(energy, np.ones_like(time)).astype(float)

    def by_pair(values: np.ndarray) -> np.ndarray:
        return values.astype(energy.dtype)[:, None]

    centre = np.vecdot(energy, time) / total
    lever = time - by_pair(centre)
    moment = energy * lever
    spread = np.vecdot(moment, lever) / total
    decay = np.maximum(time + by_pair(start - s_time + decay_time), by_pair(decay_time))
    delay = by_pair(-decay_time) / decay
    mean_delay = np.vecdot(energy, delay) / total
    covariance = np.vecdot(moment, delay) / total

    mean_time = start + centre
    mean_square_time = mean_time**2 + spread
    slope = covariance / spread if free_shift else (covariance + mean_time * mean_delay) / mean_square_time
    return -slope, (mean_delay - slope * mean_time) * free_shift, np.sqrt(mean_square_time)


def advance_variances(
    current: np.ndarray, warped: np.ndarray, change: np.ndarray, noise_share: np.ndarray, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of the advance, in s², if an offset in any direction causes the decorrelation (Kanu 2014, 2.8).

    Both records are weighted, which evens out the coda's decay. Otherwise the strong early coda would decide, whose
    paths all leave in much the same direction and so stay alike. `change` is the energy of the current record's steps,
    and `noise_share` each pair's share of weighted power that is noise.
    The second result is the apparent variance, for which the noise's decorrelation counts too.
    """
    # The norm of their difference gives a correlation near one more precisely than their product would.
    size, warped_size, distance = (
        np.sqrt(np.vecdot(rows, rows).astype(float)) for rows in (current, warped, current - warped)
    )
    cc = np.abs(1 - (distance**2 - (size - warped_size) ** 2) / (2 * size * warped_size))
    angular_frequency = 2 * rate * np.arcsin(np.minimum(1, np.sqrt(change) / size / 2))
    source_cc = cc / (1 - noise_share) + _NOISE_ERROR * noise_share  # sparing what a higher noise level would explain
    without_noise, with_noise = 2 * np.log(1 / np.clip([source_cc, cc], 1e-3, 1)) / angular_frequency**2
    return without_noise, with_noise


def may_explain(dvv: np.ndarray, noise_error: np.ndarray, offset_error: np.ndarray) -> np.ndarray:
    """Whether a value stands out from its noise, although an offset that the decorrelation allows could cause it."""
    size = np.abs(dvv)
    return (size > _CLEAR * noise_error) & (size < _CLEAR * noise_error + _WORST_OFFSET * offset_error)
