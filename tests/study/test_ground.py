"""Fits, images and drivers through the pipeline."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dcoda
from dcoda.cli import main
from tests.studies import SMALL, run, study_of, summary, table, work_of, write_study

CATALOGS = Path(__file__).parents[2] / "catalogs"
IMAGE = {
    "image.cell": "100 km",
    "image.depth": "60 km",
    "image.cell_height": "20 km",
    "image.quantities": ["dvv", "scattering"],
}

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("ground")]


def simulated_utah(folder):
    shutil.copytree(CATALOGS, folder / "catalogs", ignore=shutil.ignore_patterns("archive", "*.zarr"))
    runpy.run_path(str(folder / "catalogs/utah/simulate.py"))
    run(dcoda.Study.from_toml(folder / "catalogs/utah/study.toml"))
    return folder / "catalogs/utah/study.toml"


@pytest.fixture(scope="module")
def utah(tmp_path_factory):
    return simulated_utah(tmp_path_factory.mktemp("utah"))


def test_utah_gives_its_diffusivity_and_h_dvv_within_a_tenth(utah):
    study = run(dcoda.Study.from_toml(utah))
    assert table(study, "families")["family"].tolist() == ["UTTR"] * 9 and len(table(study, "pairs")) == 0
    region = table(study, "scattering").query("station == '' and method == 'envelope'").iloc[0]
    assert region["diffusivity"] == pytest.approx(106e6, rel=0.1) and region["absorption"] == pytest.approx(
        0.03, rel=0.1
    )
    assert abs(region["diffusivity"] - 106e6) < 3 * region["diffusivity_error"]
    layers = table(study, "layers")
    truth = np.repeat(
        10 * pd.read_csv(CATALOGS / "kanu-2014-table-8.1.csv").query("component == 'Z'")["h_dvv"].values, 3
    )
    assert len(layers) == 24 and (layers["station_count"] == 54).all()
    for name in ("h_dvv", "thin_h_dvv"):
        np.testing.assert_allclose(layers[name], truth, rtol=0.1)
    assert (np.abs(layers["h_dvv"] - truth) < 3 * layers["h_dvv_error"]).all()


def test_images_reuse_kernels_across_periods_and_export_as_cf_netcdf(utah, tmp_path):
    dates = {"series.change_dates": ["2007-07-01T00:00:00"]}
    first = work_of(dcoda.Study.from_toml(utah, IMAGE | dates))
    study = dcoda.Study.from_toml(utah, IMAGE | {"series.change_dates": ["2007-07-01T00:00:00", "2007-08-03T00:00:00"]})
    second = work_of(study)
    assert first["image"] == second["image"] == 2 and second.get("kernels", 0) < first["kernels"] / 20
    path = str(write_study(study, tmp_path / "study.toml"))
    assert main(["export", path, "dvv_images", "--output", str(tmp_path / "dvv.nc")]) == 0
    images = xr.open_dataset(tmp_path / "dvv.nc")
    assert images["dvv"].dims == ("image", "z", "y", "x") and images["dvv"].attrs["grid_mapping"] == "crs"
    assert images["period"].values.tolist() == ["2007-07-01", "2007-08-03"] and images.attrs["Conventions"] == "CF-1.8"
    # The layer's change, spread over the top cells, at the shots.
    near = images["dvv"].sel(x=slice(-150e3, 150e3), y=slice(-150e3, 150e3)).mean(["x", "y"])
    np.testing.assert_allclose(20e3 * near.sum("z"), [19.6, -18.3], rtol=0.5)
    # No scatterer was added, but delays that vary within a window decorrelate it a little.
    assert study.results()["scattering_images"]["scattering"].max() < 0.001 * 3500 / (3 * 106e6)  # of 1 / l
    assert main(["report", path]) == 0
    assert {"layers-1-5Hz.png", "scattering-1-5Hz.png", "lapse-UTTR.png", "map.png", "dvv_image-1.png"} <= {
        p.name for p in tmp_path.glob("*/*.png")
    }


def test_an_unknown_diffusivity_gives_a_message_and_no_number(own_archive, own_store):
    lines = (own_archive / "stations.txt").read_text().splitlines()
    (own_archive / "stations.txt").write_text("\n".join(lines[:3]))
    settings = {"similarity": {"min_stations": 2}, "medium": {"diffusivity": "50 km2/s"}, "fit": {}, "image": {}}
    study = run(study_of(own_archive, own_store, **settings))
    assert table(study, "layers")["thin_h_dvv"].isna().all() and "only 2 stations" in summary(study)
    assert study.results()["dvv_images"]["dvv"].isnull().all() and "too few" in summary(study)
    study = run(study_of(own_archive, own_store, **settings | {"medium": {}, "measure": {"min_snr": 25}}))
    assert "Give medium.diffusivity" in summary(study) and "dvv_images" not in study.results()


def test_drivers_from_files_as_people_save_them(archive, own_store, tmp_path):
    days = pd.date_range("2017-12-01", "2022-02-01")
    wells = pd.DataFrame(
        {"Date": days.strftime("%d.%m.%Y"), "Level (m)": 3 - 1000 * SMALL.dvv(days.to_numpy()), "flat": 1.0}
    )
    (tmp_path / "wells.csv").write_text(
        "Wells of the valley\r\n" + wells.to_csv(sep=";", decimal=",", index=False), "utf-16"
    )
    gps = [
        {"date": day, "site": x, "lat": 36, "lon": -120 + x, "east (mm)": x * np.sin(day.month), "north_mm": 0}
        for day in days[::5]
        for x in (0, 1)
    ]
    pd.DataFrame(gps).to_csv(tmp_path / "gps.csv", index=False)
    drivers = {"files": [tmp_path / "wells.csv"], "gps": tmp_path / "gps.csv", "steps": [SMALL.drop_time]}
    study = run(study_of(archive, own_store, series={"interval": "200 d"}, drivers=drivers))
    rows = table(study, "drivers").query("station == ''").set_index("driver")
    assert list(rows.index) == ["Level (m)", "flat", "east strain", "north strain"]
    assert rows["slope"]["Level (m)"] == pytest.approx(-1e-3, rel=0.25) and rows["r_squared"]["Level (m)"] > 0.9
    assert np.isnan(rows["slope"]["flat"]) and "does not vary" in rows["note"]["flat"]
    assert len(table(study, "healing")) == 5 and dcoda.plot_drivers(study).axes[0].get_legend()


def test_a_borehole_is_imaged_from_its_depth(own_archive, own_store):
    sites = pd.read_csv(own_archive / "stations.txt", sep="|").iloc[:, :5]
    sites.columns = ["network", "station", "latitude", "longitude", "elevation"]
    sites.assign(sensor_depth=[3000, 0, 0, 0]).to_csv(own_archive / "boreholes.csv", index=False)
    settings = {"medium": {"diffusivity": "20 km2/s"}, "series": {"change_dates": [SMALL.drop_time]}}
    inputs = {"stations": own_archive / "boreholes.csv"}
    study = run(study_of(own_archive, own_store, inputs=inputs, image={"cell": "2 km"}, **settings))
    image = study.results()["dvv_images"].to_dataset().isel(image=0)
    site = image.sel(station="XX.S01")
    column = site["sensitivity"].sel(x=site["station_x"], y=site["station_y"], method="nearest")
    assert image["station_z"].values.tolist() == [3000, 0, 0, 0]
    assert column.idxmax("z") == pytest.approx(3000, abs=1000)
