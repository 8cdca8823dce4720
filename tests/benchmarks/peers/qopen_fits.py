"""Qopen's intensities, and its fit to each event with its own example's settings."""

import json
import sys
from pathlib import Path

import numpy as np
import qopen
from qopen.core import ConfigJSONDecoder, run
from qopen.rt import G

given = np.load(sys.argv[1])
distance, velocity, free = given["settings"]
results = {
    name: G(distance, given["times"], velocity, 1 / free, name, include_direct=False)
    for name in ("rt2d", "rt3d", "diff2d", "diff3d")
}

settings = json.loads((Path(qopen.__file__).parent / "example/conf.json").read_text(), cls=ConfigJSONDecoder)
settings |= {name: False for name in settings if name.startswith("plot_") and not name.endswith("_options")}
settings |= {name: f"{given['folder']}/{settings[name]}" for name in ("events", "inventory", "data")}
settings |= {"freqs": {"step": 1, "width": 1, "max": 6, "min": 0.7}, "njobs": 1}
Path("conf.json").write_text(json.dumps(settings))
events = run(conf="conf.json")["events"].values()
for name, key in (("scattering", "g0"), ("absorption", "b")):
    results[name] = np.array([event[key] for event in events], float).T
np.savez(sys.argv[2], **results)
