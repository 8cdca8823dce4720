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
    time: np.ndarray, energy: np.ndarray, s_time: np.ndarray, decay_time: np.ndarray, free_shift: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The false dv/v and the false shift for an advance of one second.

    `time` and the weighted `energy` are over (pair, sample). The mean cosine halves in `decay_time` after `s_time`.
    """
    since_s = np.maximum(0, time - s_time[:, None])
    delay = -decay_time[:, None] / (decay_time[:, None] + since_s)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.vecdot(energy, values) / energy.sum(axis=1)

    pivot = mean(time) if free_shift else np.zeros(len(time))
    lever = time - pivot[:, None]
    slope = mean(lever * delay) / mean(lever**2)
    intercept = mean(delay) - slope * pivot
    return -slope, intercept * free_shift


def advance_variances(
    current: np.ndarray, warped: np.ndarray, weights: np.ndarray, noise_share: np.ndarray, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of the advance, in s², if an offset in any direction causes the decorrelation (Kanu 2014, 2.8).

    The weights even out the coda's decay. Without them the strong early coda would decide, whose paths all leave in
    much the same direction and so stay alike. `noise_share` is each pair's share of weighted power that is noise.
    The second result is the apparent variance, for which the noise's decorrelation counts too.
    """
    weights = weights * np.isfinite(warped)
    current = np.where(weights > 0, current, 0).astype(float)
    warped = np.nan_to_num(warped).astype(float)
    energy = np.vecdot(weights, current**2)
    cc = np.abs(np.vecdot(weights, current * warped)) / np.sqrt(energy * np.vecdot(weights, warped**2))

    change = np.vecdot(np.minimum(weights[:, 1:], weights[:, :-1]), np.diff(current) ** 2)
    angular_frequency = 2 * rate * np.arcsin(np.minimum(1, np.sqrt(change / energy) / 2))
    source_cc = cc / (1 - noise_share) + _NOISE_ERROR * noise_share  # sparing what a higher noise level would explain
    without_noise, with_noise = 2 * np.log(1 / np.clip([source_cc, cc], 1e-3, 1)) / angular_frequency**2
    return without_noise, with_noise


def may_explain(dvv: np.ndarray, noise_error: np.ndarray, offset_error: np.ndarray) -> np.ndarray:
    """Whether a value stands out from its noise, although an offset that the decorrelation allows could cause it."""
    size = np.abs(dvv)
    return (size > _CLEAR * noise_error) & (size < _CLEAR * noise_error + _WORST_OFFSET * offset_error)
