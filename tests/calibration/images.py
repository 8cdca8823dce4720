"""How often an image finds a change that is not there, and whether it finds one that is."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import dcoda
from dcoda.inversion.results import UnresolvedWarning
from dcoda.io.simulated_archive import write_archive
from tests.calibration.networks import ForwardNetwork, rms
from tests.calibration.path_delays import MEDIUM, Cylinder, delays, network_of
from tests.calibration.table import Row
from tests.studies import run, study_of

SLOWDOWN = 0.01
PATCH = Cylinder(east=7e3, north=6e3, radius=6e3, top=0, bottom=2e3)
LAYER = Cylinder(east=0, north=0, radius=np.inf, top=0, bottom=1500)
DEEP_BODY = Cylinder(east=5e3, north=-5e3, radius=4e3, top=8e3, bottom=14e3)
NULL_CASES = {
    "sources within 30 m": {"source_radius": 30},
    "a false 1.3e-4 at one station": {"false_dvv": 1.3e-4},
    "noise correlated 0.6 between components": {"correlation": 0.6},
    "clocks that scatter by 3 ms": {"clock_error": 0.003, "source_radius": 30},
}


def image_of(table, cell=4e3):
    """With default settings, from a table that has only the columns of the first release."""
    level = np.arange(-26e3, 27e3, cell)
    grid = {"x": level, "y": level, "z": np.arange(0, 17e3, cell)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnresolvedWarning)
        return dcoda.image_change(table.drop(columns=["station", "family", "component"]), MEDIUM, grid=grid)


def image_of_study(network, folder):
    write_archive(network, folder, faults=False)
    study = run(study_of(folder, folder / "study.zarr", image={}, series={"change_dates": [network.drop_time]}))
    return study.results()["dvv_images"].to_dataset().isel(image=0).load()


def significant_share(networks, case, trial_count):
    rng = np.random.default_rng(0)
    tables = (delays(networks[trial % len(networks)], rng, **case) for trial in range(trial_count))
    return np.mean([image_of(table)["significant"].any() for table in tables])


def slowed_images(network, region, trial_count):
    rng = np.random.default_rng(0)
    tables = (delays(network, rng, region=region, dvv=-SLOWDOWN, source_radius=30) for _ in range(trial_count))
    return [image_of(table, cell=2e3) for table in tables]


def finding_rows(case, images, region):
    """A change is found if the peak is significant and slower. Projections differ by far less than a cell."""
    found = [image.isel(point=0) for image in images if image["dvv"].where(image["significant"]).min() < 0]
    misses = [region.miss(*(own[f"point_{axis}"].item() for axis in "xyz")) / own["resolution_length"] for own in found]
    deepest = [image["z"].where(image["significant"]).max() for image in found]
    wrong_sign = [(image["dvv"].where(image["significant"]) > 0).any() for image in found]
    strengths = [-image["dvv"].min() / SLOWDOWN for image in found]
    return [
        Row(case, "share found", len(found) / len(images), at_least=0.8),
        Row(case, "largest miss, in resolution lengths", float(np.max(misses, initial=0)), at_most=1),
        Row(case, "deepest significant cell, km", np.max(deepest, initial=0) / 1e3, at_most=2 * region.bottom / 1e3),
        Row(case, "share with a significant rise", float(np.mean(wrong_sign)), at_most=0),
        Row(case, "median peak over the truth", float(np.median(strengths))),
    ]


def layer_misses(network, trial_count, dvv, **case):
    """Of thin_h_dvv, in its standard errors."""
    rng = np.random.default_rng(0)
    misses = []
    for _ in range(trial_count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UnresolvedWarning)
            fit = dcoda.fit_layer(delays(network, rng, region=LAYER if dvv else None, dvv=dvv, **case), MEDIUM)
        misses.append((fit["thin_h_dvv"] - dvv * LAYER.bottom) / fit["thin_h_dvv_error"])
    return misses


def _deep_rows(images):
    case = "Images, a body 8-14 km deep"
    is_allowed = [
        image["least_depth"] < DEEP_BODY.bottom and image["greatest_depth"] > DEEP_BODY.top for image in images
    ]
    return [
        Row(case, "share found", np.mean([image["significant"].any() for image in images]), at_least=0.8),
        Row(case, "share whose stated depths hold it", np.mean(is_allowed), at_least=0.8),
        Row(case, "median depth of the peak, km", np.median([image["point_z"][0] for image in images]) / 1e3),
    ]


def _study_rows(seeds):
    def images(**settings):
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                yield image_of_study(network_of(seed, 3, **settings), Path(folder))

    case = f"Images of {len(seeds)} studies"
    false_share = np.mean([image["significant"].any() for image in images(drop=0.0)])
    slowed = list(images(drop=SLOWDOWN, region=PATCH))
    false_row = Row(f"{case}, sources within 30 m", "share significant", false_share, at_most=0.05)
    return [false_row, *finding_rows(f"{case}, a shallow patch", slowed, PATCH)]


def rows(quick: bool = False) -> list[Row]:
    several = network_of(1, 3)
    networks = [several] if quick else [network_of(2, 1), several, network_of(3, 2, ForwardNetwork)]
    trial_count = 3 if quick else 60
    result = []
    for name, case in NULL_CASES.items():
        share = significant_share(networks, case, trial_count)
        result.append(Row(f"Images, {name}", "share significant", share, at_most=0.05))
        misses = layer_misses(networks[-1], trial_count, 0.0, **case)
        result.append(Row(f"Layers, {name}", "actual over stated error", rms(misses), at_most=2 if quick else 1.25))

    for name, region in (("layer", LAYER), ("patch", PATCH)):
        result += finding_rows(f"Images, a shallow {name}", slowed_images(several, region, 1 if quick else 10), region)
    if not quick:
        result += finding_rows("Images, a shallow patch, one family", slowed_images(networks[0], PATCH, 10), PATCH)
        result += _deep_rows(slowed_images(several, DEEP_BODY, 10)) + _study_rows(range(2))
    return result
