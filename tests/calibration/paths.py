"""The sums over paths, beside closed forms and beside two wave solvers that know nothing of paths."""

import numpy as np
from scipy.integrate import quad

from dcoda.simulation.paths import Walks
from tests.calibration.table import Row
from tests.simulation import codas

VELOCITY = codas.VELOCITY
NEAR_FIELD = 0.2  # mean free paths, within which the paths' last legs are softened

# How far the paths may be from the other method: as a share of the energy, and otherwise as a difference.
# The softening takes 0.018 from the earliest delay, and 3 % more from the earliest energy than from the rest.
EXACT_LIMITS = {"energy": 0.05, "delay": 0.025, "decorrelation": 0.02}
SOLVER_LIMITS = {"energy": 0.12, "delay": 0.04, "decorrelation": 0.06, "time in region": 0.03}
REALISATIONS = {"paths": 90, "Foldy": 45, "finite differences": 36}
QUICK_SCATTER = 3  # a quick run has a ninth of the realisations


def rows(quick=False):
    return [
        *beside_transfer(quick),
        *beside_foldy(quick),
        *beside_finite_differences(quick),
        *under_a_free_surface(quick),
    ]


def beside_transfer(quick):
    return _compared("radiative transfer", codas.by_transfer(), EXACT_LIMITS, quick)


def beside_foldy(quick):
    return _compared("Foldy", codas.by_foldy(_realisations("Foldy", quick)), SOLVER_LIMITS, quick)


def beside_finite_differences(quick):
    name = "finite differences"
    return _compared(name, codas.by_finite_differences(_realisations(name, quick)), SOLVER_LIMITS, quick)


def under_a_free_surface(quick):
    """In three dimensions, with both ends on the surface, some thirty mean free times after the origin."""
    mean_free_path = 2000.0
    distance = 6000.0
    thickness = 4000.0
    window = (15.0, 20.0)
    regions = [lambda points: points[..., 0] < distance / 2, lambda points: points[..., 2] < thickness]
    found = _in_half_space(mean_free_path, distance, window, regions, realisations=4 if quick else 36)
    energy, delay, near_share, layer_share = found

    time = np.mean(window)
    walked_share = _share_in_layer(mean_free_path, thickness, time, walkers=20_000 if quick else 180_000)
    length = VELOCITY * np.array(window) / mean_free_path
    transferred, _ = quad(_paasschens, *length, args=(distance / mean_free_path,))
    kept = kept_energy(3, distance / mean_free_path)

    case = "paths under a free surface"
    scatter = QUICK_SCATTER if quick else 1
    return [
        _near(case, "energy over Paasschens's", energy / transferred, kept, 0.05 * scatter),
        _near(case, "delay less diffusion's", delay - distance / (2 * VELOCITY * time), 0, 0.015 * scatter),
        _near(case, "share of time on the source's side", near_share, 0.5, 0.01 * scatter),
        _near(case, "share of time in a layer, less plain walks'", layer_share - walked_share, 0, 0.02 * scatter),
    ]


def kept_energy(dimensions, distance):
    """What the softening leaves of the coda's energy against the direct wave's, at a distance in mean free paths."""

    def softening(length):
        return (length / np.hypot(length, NEAR_FIELD)) ** (dimensions - 1)

    of_coda, _ = quad(lambda length: np.exp(-length) * softening(length), 0, np.inf)
    return of_coda / softening(distance)


def _in_half_space(mean_free_path, distance, window, regions, realisations):
    """The energy and the delay as in `codas`, and the share of time in each region."""
    rng = np.random.default_rng(3)
    start, end = window
    columns = []
    for _ in range(realisations):
        walks = Walks.random(rng, np.zeros(3), mean_free_path=mean_free_path, length=VELOCITY * end, count=10_000)
        paths = walks.paths_to(rng, np.array([distance, 0, 0]), velocity=VELOCITY, duration=end, count=1500)
        energy = np.sum(paths.amplitude**2, axis=1)
        unscattered = energy[0] * np.exp(distance / mean_free_path)
        shares = [paths.time_within(region) / paths.time for region in regions]
        columns.append([energy / unscattered * (paths.time > start), VELOCITY * paths.slowness[:, 0], *shares])
    energy, *others = np.hstack(columns)
    return energy.sum() / realisations, *np.average(others, axis=1, weights=energy)


def _share_in_layer(mean_free_path, thickness, time, walkers):
    """Of walkers that leave the surface, take equal steps, and happen to be near it again at the end.

    Diffusion's closed form is no reference for a layer of two mean free paths: it is 0.03 lower.
    """
    rng = np.random.default_rng(4)
    step = mean_free_path / 8
    chance_of_turning = step / (mean_free_path + step / 2)  # which keeps the diffusivity
    step_count = round(VELOCITY * time / step)
    depth = np.zeros(walkers)
    steps_inside = np.zeros(walkers)
    cosine = rng.uniform(-1, 1, walkers)
    for _ in range(step_count):
        steps_inside += np.abs(depth + cosine * step / 2) < thickness
        depth += cosine * step
        turns = rng.random(walkers) < chance_of_turning
        cosine[turns] = rng.uniform(-1, 1, turns.sum())
    return steps_inside[np.abs(depth) < 2 * step].mean() / step_count


def _paasschens(length, distance):
    """His approximation to the scattered energy, over the unscattered. Both arguments are in mean free paths."""
    inside = 1 - (distance / length) ** 2
    x = length * inside**0.75
    density = inside**0.125 / (4 * np.pi * length / 3) ** 1.5 * np.exp(x - length) * np.sqrt(1 + 2.026 / x)
    return 4 * np.pi * distance**2 * density


def _compared(method, expected, limits, quick):
    found = codas.by_paths(_realisations("paths", quick))
    kept = kept_energy(2, codas.DISTANCE / codas.MEAN_FREE_PATH)
    table = []
    for (start, end), ours, theirs in zip(codas.WINDOWS, found, expected, strict=True):
        case = f"paths beside {method}, {start:g}-{end:g} mean free times"
        for name, value in theirs.items():
            limit = limits[name] * (QUICK_SCATTER if quick else 1)
            if name == "energy":
                table.append(_near(case, "energy over theirs", ours[name] / value, kept, limit * kept))
            else:
                table.append(_near(case, f"{name} less their {value:.3f}", ours[name] - value, 0, limit))
    return table


def _near(case, quantity, value, expected, limit):
    return Row(case, quantity, value, expected - limit, expected + limit)


def _realisations(method, quick):
    return REALISATIONS[method] // (QUICK_SCATTER**2 if quick else 1)
