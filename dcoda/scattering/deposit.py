"""Transfer kernels averaged over cells.

A kernel is singular at the source, at the receiver and on the ellipse that the direct waves reach, but smooth
in the coordinates of that ellipse. So it is tabulated there, cut into many small weights, and these are dropped
into the cells, mirrored back where they lie beyond a wall. No weight is lost, however coarse the grid.
"""

import math

import numpy as np

from dcoda.compiled import inlined, kernel
from dcoda.scattering import transfer
from dcoda.scattering.medium import CLOSED, HALF, OPEN

_POINTS_PER_CELL = 12
_WIDTH = 0.3  # of each weight, in cells; it trades the lattice's ripple for a slight blur
_CIRCLE = 2048  # entries in the table of cosines
# Steps of a lattice that fills the unit square, or with both the unit cube, evenly.
_GOLDEN, _PLASTIC = 0.6180339887498949, (0.7548776662466927, 0.5698402909980532)


@kernel
def fill(
    source: np.ndarray,
    images: np.ndarray,
    path: float,
    free: float,
    single: bool,
    directed: bool,
    frame: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the path length spent in each cell to `out` (x, y, z).

    `frame` has a column per axis: the first edge, the spacing, the kind of walls and the length between them.
    """
    dimensions = len(source)
    offsets = np.sqrt(((images - source) ** 2).sum(axis=1))
    shares = np.array([transfer.log_scattered(offset, path, free, dimensions, single) for offset in offsets])
    shares = np.exp(shares - shares.max())
    shares /= shares.sum()
    circle = np.cos(2 * np.pi * np.arange(_CIRCLE + _CIRCLE // 4 + 2) / _CIRCLE)
    most = out.size * (1 if frame[2, 0] == CLOSED else 16)
    for image in range(len(images)):
        offset, share = offsets[image], shares[image]
        if share < 1e-7:
            continue
        axes = _axes(images[image] - source, offset)
        edge = math.sqrt(path**2 - offset**2) / 2
        # Diffuse energy lies far within the ellipse.
        width = edge if single else min(edge, 4.5 * math.sqrt(free * path / dimensions))
        volume = math.pi * math.hypot(width, offset / 2) * width * (1 if dimensions == 2 else 4 / 3 * width)
        count = int(64 + share * (20_000 + _POINTS_PER_CELL * min(volume / frame[1, :dimensions].prod(), most)))
        centre = (source + images[image]) / 2
        if not single:
            table = _tabulate(offset, path, free, dimensions, directed, width, 6 + int(26 * math.sqrt(share)))
            # 2-D needs no rescaling but for quadrature error; 3-D does, being approximate.
            _spread(
                table,
                share * (path if directed else table.mean()),
                count,
                centre,
                axes,
                offset,
                width,
                circle,
                frame,
                out,
            )
        if single or not directed:
            once = math.exp(
                transfer.log_scattered(offset, path, free, dimensions, True)
                - transfer.log_scattered(offset, path, free, dimensions, single)
            )
            if once > 1e-6:
                weight = share * (path if directed else free * once)
                _scattered_once(
                    weight, count if directed else 64 + count // 8, directed, centre, axes, offset, edge, frame, out
                )


@kernel
def _axes(line: np.ndarray, offset: float) -> np.ndarray:
    """Unit vectors along the line from source to receiver, and across it."""
    axes = np.zeros((3, 3))
    axes[0, 0] = 1.0
    if offset > 0:
        for axis in range(len(line)):
            axes[0, axis] = line[axis] / offset
    x, y, z = axes[0, 0], axes[0, 1], axes[0, 2]
    level = math.hypot(x, y)
    axes[1, 0], axes[1, 1] = (-y / level, x / level) if level > 1e-9 else (1.0, 0.0)
    axes[2, 0], axes[2, 1], axes[2, 2] = -z * axes[1, 1], z * axes[1, 0], x * axes[1, 1] - y * axes[1, 0]
    return axes


@kernel
def _tabulate(
    offset: float, path: float, free: float, dimensions: int, directed: bool, width: float, size: int
) -> np.ndarray:
    """The kernel times its Jacobian over (ellipse, angle), so that the table's mean is its integral."""
    nodes = min(64, size // 3 + int(2 * math.sqrt(path / free)))
    steps = np.pi * (np.arange(nodes) + 0.5) / nodes
    angles, table = np.stack((np.cos(steps), np.sin(steps))), np.empty((size, size))
    for i in range(size):
        ring = np.pi / 2 * (i + 0.5) / size
        minor = width * math.sin(ring)
        major = math.hypot(minor, offset / 2)
        for j in range((size + 1) // 2):
            angle = np.pi * (j + 0.5) / size
            s, r = major + offset / 2 * math.cos(angle), major - offset / 2 * math.cos(angle)
            around = 2.0 if dimensions == 2 else 2 * np.pi * minor * math.sin(angle)
            jacobian = s * r / major * around * width * math.cos(ring) * np.pi**2 / 2
            table[i, j] = table[i, size - 1 - j] = jacobian * transfer.density(
                s, r, offset, path, free, dimensions, directed, angles
            )
    return table


@kernel
def _spread(
    table: np.ndarray,
    weight: float,
    count: int,
    centre: np.ndarray,
    axes: np.ndarray,
    offset: float,
    width: float,
    circle: np.ndarray,
    frame: np.ndarray,
    out: np.ndarray,
) -> None:
    """Drop `weight` in all, on a lattice, in proportion to the table."""
    flat = len(centre) == 2
    step = _GOLDEN if flat else _PLASTIC[0]
    count = (count + 1) // 2  # each has a twin across the line from source to receiver
    values, total = np.empty(count), 0.0
    for point in range(count):
        turn = (point + 0.5) * step
        values[point] = _interpolate(table, (point + 0.5) / count, turn - math.floor(turn))
        total += values[point]
    for point in range(count):
        minor = width * _cosine(circle, 0.75 + (point + 0.5) / count / 4)
        turn = (point + 0.5) * step
        turn = (turn - math.floor(turn)) / 2
        along, across = (
            math.sqrt(minor * minor + offset * offset / 4) * _cosine(circle, turn),
            minor * _cosine(circle, 0.75 + turn),
        )
        roll = 0.0 if flat else point * _PLASTIC[1] - math.floor(point * _PLASTIC[1])
        first, second = across * _cosine(circle, roll), 0.0 if flat else across * _cosine(circle, abs(roll - 0.25))
        _drop_twins(values[point] * weight / total / 2, centre, axes, along, first, second, frame, out)


@kernel
def _scattered_once(
    weight: float,
    count: int,
    directed: bool,
    centre: np.ndarray,
    axes: np.ndarray,
    offset: float,
    edge: float,
    frame: np.ndarray,
    out: np.ndarray,
) -> None:
    """Waves with one scatterer, which lies on the ellipse. If `directed`, the weight goes along their two legs."""
    flat, major = len(centre) == 2, math.hypot(edge, offset / 2)
    eccentricity = max(offset / 2 / major, 1e-9)
    for point in range(count):
        # Evenly in angle in 2-D, and in 3-D in proportion to 1 / (s r).
        place = 2 * (point + 0.5) / count - 1
        cosine = math.sin(np.pi / 2 * place) if flat else math.tanh(place * math.atanh(eccentricity)) / eccentricity
        along, across = major * cosine, edge * math.sqrt(max(0.0, 1 - cosine * cosine))
        if directed:
            s, gone = major + offset / 2 * cosine, 2 * major * ((point + 0.5) * _PLASTIC[0] % 1)
            end, part = (-offset / 2, gone / s) if gone < s else (offset / 2, (2 * major - gone) / (2 * major - s))
            along, across = end + part * (along - end), part * across
        roll = 0.0 if flat else 2 * np.pi * point * _PLASTIC[1]
        _drop_twins(
            weight / count / 2, centre, axes, along, across * math.cos(roll), across * math.sin(roll), frame, out
        )


@inlined
def _cosine(circle: np.ndarray, turns: float) -> float:
    position = turns * _CIRCLE
    index = np.uint32(position)
    return circle[index] + (position - index) * (circle[index + np.uint32(1)] - circle[index])


@inlined
def _interpolate(table: np.ndarray, u: float, v: float) -> float:
    """Bilinear between the centres of the table's cells over the unit square, and straight on beyond them."""
    size = len(table)
    x, y = u * size - 0.5, v * size - 0.5
    i, j = min(max(int(x), 0), size - 2), min(max(int(y), 0), size - 2)
    x, y = x - i, y - j
    near, far = (
        table[i, j] + y * (table[i, j + 1] - table[i, j]),
        table[i + 1, j] + y * (table[i + 1, j + 1] - table[i + 1, j]),
    )
    return max(0.0, near + x * (far - near))


@inlined
def _drop_twins(
    weight: float,
    centre: np.ndarray,
    axes: np.ndarray,
    along: float,
    first: float,
    second: float,
    frame: np.ndarray,
    out: np.ndarray,
) -> None:
    for side in (1.0, -1.0):
        i, x = _cell(0, centre[0] + along * axes[0, 0] + side * (first * axes[1, 0] + second * axes[2, 0]), frame)
        j, y = _cell(1, centre[1] + along * axes[0, 1] + side * (first * axes[1, 1] + second * axes[2, 1]), frame)
        k, z = (
            (0, 0.0)
            if len(centre) == 2
            else _cell(2, centre[2] + along * axes[0, 2] + side * second * axes[2, 2], frame)
        )
        for di in range(1 + (x > 0)):
            for dj in range(1 + (y > 0)):
                for dk in range(1 + (z > 0)):
                    if 0 <= i + di < out.shape[0] and 0 <= j + dj < out.shape[1] and 0 <= k + dk < out.shape[2]:
                        out[i + di, j + dj, k + dk] += (
                            weight * (x if di else 1 - x) * (y if dj else 1 - y) * (z if dk else 1 - z)
                        )


@inlined
def _cell(axis: int, position: float, frame: np.ndarray) -> tuple[int, float]:
    """The first cell that a weight at this position touches, and its share in the next one."""
    spacing, kind, length = frame[1, axis], frame[2, axis], frame[3, axis]
    if kind != OPEN:
        margin = 0.5001 * _WIDTH * spacing
        if kind == HALF:
            position = max(abs(position), margin)
        else:
            position = abs(position - 2 * length * math.floor(position / (2 * length) + 0.5))
            position = min(max(position, margin), length - margin)
    low = (position - frame[0, axis]) / spacing - _WIDTH / 2
    cell = math.floor(low)
    return cell, max(0.0, (low - cell - (1 - _WIDTH)) / _WIDTH)
