"""Full-wave experiments, which the tests run small and `make reproduce` at the thesis's size."""

import numpy as np
import pandas as pd

import dcoda

VELOCITY, WAVELENGTH = 3500.0, 140.0
STRIKE_SLIP = (0, 90, 0)


def point_scatterers(radius, duration, receivers):
    """Chapter 2, as a function of the velocity change and of each source's offset in wavelengths and rotation.

    It gives, for each source, what stretching measures against the unchanged source and medium.
    """
    density = 2 * np.pi * 30 / VELOCITY / (4 * 30.5e3)  # equation 2.11, for the thesis's mean free path
    area, turn = np.random.default_rng(2).random((2, round(density * np.pi * radius**2)))
    scatterers = radius * np.sqrt(area)[:, None] * _directions(turn)
    ring = 1.05 * radius * _directions(np.arange(receivers) / receivers)
    settings = {"receivers": ring, "band": (10, 50), "duration": duration + 0.5, "sampling_rate": 200}
    before = dcoda.simulate_foldy(scatterers, velocity=VELOCITY, sources=[(0, 0)], mechanisms=STRIKE_SLIP, **settings)
    options = {"sampling_rate": 200, "window": (1.05 * radius / VELOCITY + 0.2, duration), "max_shift": 0}

    def measure(dvv, offsets=0.0, rotations=0.0):
        offsets, rotations = np.broadcast_arrays(np.atleast_1d(offsets), rotations)
        after = dcoda.simulate_foldy(
            scatterers,
            velocity=VELOCITY * (1 + dvv),
            sources=np.outer(offsets, [WAVELENGTH, 0]),
            mechanisms=STRIKE_SLIP + np.outer(rotations, [1, -1, 1]),  # a dip cannot pass 90 degrees
            **settings,
        )
        return [dcoda.stretching(before.values[0], own, **options) for own in after.values]

    return measure


def _directions(turns):
    return np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])


def inside(grid, box):
    """`box` is (left, right, top, bottom)."""
    return (grid["z"] >= box[2]) & (grid["z"] < box[3]) & (grid["x"] >= box[0]) & (grid["x"] < box[1])


def records(medium, model, source, receivers, frequency, duration):
    """Elastic records are of a vertical force, on the vertical component."""
    options = {
        "spacing": medium.spacing,
        "source": source,
        "receivers": receivers,
        "peak_frequency": frequency,
        "duration": duration,
        "free_surface": medium.free_surface,
    }
    if medium.is_elastic:
        return dcoda.simulate_elastic(model["velocity"], model["s_velocity"], mechanism="z", **options)[:, 1]
    return dcoda.simulate_acoustic(model["velocity"], **options)


def delays(medium, seed, change, *, sources, receivers, frequency, duration, length, noise=0.0):
    """A table of the delays in windows of `length`, once `change` has altered one realisation.

    The windows follow the first arrival. `noise` is a share of the last one's amplitude.
    """
    model, rng, rows = medium.realise(seed), np.random.default_rng(seed), []
    for source in sources:
        both = [records(medium, own, source, receivers, frequency, duration + 0.1) for own in (model, change(model))]
        time, rate = both[0]["time"].values, both[0].attrs["sampling_rate"]
        for receiver, before, after in zip(receivers, both[0].values, both[1].values, strict=True):
            first = time[np.argmax(np.abs(before) > 0.1 * np.abs(before).max())]
            level = noise * before[time > duration - length].std()
            found = dcoda.lapse_windows(
                *(trace + rng.normal(0, level, len(time)) for trace in (before, after)),
                sampling_rate=rate,
                window=(first, duration),
                band=(frequency / 3, 2.2 * frequency),
                length=length,
                max_shift=0,
            )
            ends = dict(zip(("source_x", "source_z", "receiver_x", "receiver_z"), (*source, *receiver), strict=True))
            table = found[["lapse_time", "delay", "delay_error"]].to_dataframe()
            rows.append(table.assign(**ends, component="z", order=range(len(table))))
    return pd.concat(rows, ignore_index=True).dropna()


def changed(box, dvv, names=("velocity", "s_velocity")):
    return lambda model: model.assign(
        {name: model[name] * (1 + dvv * inside(model, box)) for name in names if name in model}
    )


def predicted(intensities, table, box, dvv, length, **selection):
    """The delays that the kernels give for a table of `delays`."""
    times = []
    for row in table.itertuples():
        ends = {"source": (row.source_x, row.source_z), "receiver": (row.receiver_x, row.receiver_z)}
        kernel = intensities.kernel(**ends, lapse_time=row.lapse_time, length=length).sel(selection)
        times.append((kernel * inside(kernel, box)).sum().item() * cell_area(kernel))
    return -dvv * np.array(times)


def cell_area(grid):
    return (grid["x"][1] - grid["x"][0]).item() * (grid["z"][1] - grid["z"][0]).item()


def slope_and_scatter(expected, found):
    """Of a line through the origin. The scatter is the rms about it, over the rms of the expected values."""
    slope = expected @ found / (expected @ expected)
    return slope, np.linalg.norm(found - slope * expected) / np.linalg.norm(expected)


def misfit(kernel, other):
    return np.abs(kernel.values - other.values).sum() / other.values.sum()


def formula(kernel, model, path, **geometry):
    """The analytic kernel on the same cells."""
    side = np.sqrt(cell_area(kernel))
    grid = {name: side * np.arange(kernel.sizes[own] + 1) for name, own in (("x", "x"), ("y", "z"))}
    medium = dcoda.Medium(model=model, dimensions=2, velocity=VELOCITY, mean_free_path=path)
    return dcoda.sensitivity_kernel(medium, grid=grid, **geometry).rename(y="z")
