import os
import sys
import time

import numpy as np

os.environ.update(DEVITO_LANGUAGE="C", DEVITO_ARCH="gcc", DEVITO_LOGGING="ERROR")
import devito as dv

given = dict(np.load(sys.argv[1]))
grid = dv.Grid(tuple(given["shape"].tolist()), extent=tuple((10.0 * (given["shape"] - 1)).tolist()), dtype=np.float32)
step, rng = grid.stepping_dim.spacing, np.random.default_rng(0)


def material(name, value):
    function = dv.Function(name=name, grid=grid, space_order=8)
    function.data[:] = value
    return function


if given["elastic"]:
    v, tau = (
        kind(name=name, grid=grid, space_order=8, time_order=1)
        for kind, name in ((dv.VectorTimeFunction, "v"), (dv.TensorTimeFunction, "tau"))
    )
    (x, z), (vx, vz), (xx, zz, xz) = grid.dimensions, v, (tau[0, 0], tau[1, 1], tau[0, 1])
    light_x, light_z, modulus, lame, rigidity = map(material, ("bx", "bz", "m", "l", "r"), (1, 1, 12e6, 4e6, 4e6))
    # Materials are read where they lie, as in dcoda, so that Devito need not average them.
    light_x, light_z, rigidity = (f.indexify() for f in (light_x, light_z, rigidity))
    equations = [
        dv.Eq(vx.forward, vx + step * light_x * (xx.dx + xz.dy)),
        dv.Eq(vz.forward, vz + step * light_z * (xz.dx + zz.dy)),
        dv.Eq(xx.forward, xx + step * (modulus * vx.forward.dx + lame * vz.forward.dy)),
        dv.Eq(zz.forward, zz + step * (lame * vx.forward.dx + modulus * vz.forward.dy)),
        dv.Eq(xz.forward, xz + step * rigidity * (vx.forward.dy + vz.forward.dx)),
    ]
    field = vx
else:
    field, squared = dv.TimeFunction(name="u", grid=grid, space_order=8, time_order=2), material("c", 4e6)
    equations = [dv.Eq(field.forward, 2 * field - field.backward + step**2 * squared * field.laplace)]
field.data[:] = rng.normal(size=field.shape)
operator, times = dv.Operator(equations, subs=grid.spacing_map), []
for _ in range(4):
    start = time.perf_counter()
    operator.apply(time_m=0, time_M=int(given["steps"]) - 1, dt=1e-3)
    times.append(time.perf_counter() - start)
assert np.isfinite(field.data).all()
np.savez(sys.argv[2], seconds=min(times))
