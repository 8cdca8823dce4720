"""Write the simulated archive beside this file: a diffusivity of 106 km²/s, and a top layer 1 km thick whose
change in each period is the vertical component's h * dv/v in the thesis's Table 8.1."""

from pathlib import Path

import numpy as np
import pandas as pd

from dcoda.io.simulated_shots import write_shots
from dcoda.io.stations import parse_stations
from dcoda.simulation.shots import ChangingLayer

THICKNESS, DIFFUSIVITY = 1000.0, 106e6

here = Path(__file__).parent
shots = pd.read_csv(here / "shots.csv", parse_dates=["time"]).rename(columns={"id": "event_id"})
with (here / "stations.txt").open("rb") as file:
    stations = parse_stations(file, "stations.txt").stations
products = 10 * pd.read_csv(here.parent / "kanu-2014-table-8.1.csv").query("component == 'Z'")["h_dvv"]  # % km to m
changes = np.r_[0, np.cumsum(products)] / THICKNESS
write_shots(shots, stations, ChangingLayer(changes, THICKNESS, DIFFUSIVITY), here / "archive")
