from pathlib import Path

import arviz as az
import h5py
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import pdegp_jax as pg
from tests import problems
from tests.disks import contents, room_for

FORMAT_1 = Path(__file__).parents[1] / "io" / "format_1"


def test_posterior_comes_back_whole_and_opens_in_arviz(tmp_path):
    posterior = problems.cavity_posterior()
    pg.save(posterior, tmp_path / "run.nc")
    loaded, grid = pg.load(tmp_path / "run.nc"), posterior.data.x + 0.01
    np.testing.assert_equal(
        (loaded.draws, loaded.sample_stats, loaded.warnings),
        (posterior.draws, posterior.sample_stats, []),
    )
    np.testing.assert_array_equal(pg.predict(loaded, grid).std, pg.predict(posterior, grid).std)
    opened = az.from_netcdf(tmp_path / "run.nc")
    np.testing.assert_array_equal(opened["posterior"]["noise"], posterior.draws["noise"])
    assert opened["log_likelihood"]["u"].shape == (4, 1000, 48)


def test_a_truncated_prior_rebuilds_itself(tmp_path):
    data = problems.cavity_data()
    prior = dist.TruncatedNormal(9.0, 2.0, low=1.0)
    pg.save(
        pg.fit_map(pg.models.helmholtz(data, prior, amplitude=0.2, noise=0.1), data),
        tmp_path / "fit.nc",
    )
    assert pg.load(tmp_path / "fit.nc").model.priors["wavenumber"].log_prob(4.0) == prior.log_prob(
        4.0
    )


def test_unreadable_files_are_explained(tmp_path):
    whole = (FORMAT_1 / "laplace.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "newer.nc").write_bytes(whole)
    with h5py.File(tmp_path / "newer.nc", "r+") as file:
        file.attrs["format"] = 99
    edits = {"unknown": ('"record": "laplace"', '"record": "wave"'), "short": (', "order": 0', "")}
    for name, edit in edits.items():
        (tmp_path / f"{name}.nc").write_bytes(whole)
        with h5py.File(tmp_path / f"{name}.nc", "r+") as file:
            file["pdegp"].attrs["content"] = file["pdegp"].attrs["content"].replace(*edit)
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    xr.Dataset({"a": 1.0}).to_netcdf(tmp_path / "classic.nc", engine="scipy")
    (tmp_path / "table.nc").write_text("x,u\n0,1\n")
    (tmp_path / "empty.nc").touch()
    messages = {
        "classic": "is a netCDF file, but not one written",
        "table": "is not a netCDF file, so",
        "empty": "truncated",
        "cut": "truncated",
        "newer": "format 99.*Upgrade",
        "unknown": "'wave' model.*Upgrade",
        "short": "damaged.*'laplace' must have",
        "other": "not one written",
        "none": "no file",
    }
    for name, message in messages.items():
        with pytest.raises(ValueError, match=message):
            pg.load(tmp_path / f"{name}.nc")


def test_a_broken_installation_is_not_blamed_on_the_file(monkeypatch):
    def mismatched(*_, **__):
        raise AttributeError("'Dataset' object has no attribute 'filters'")

    monkeypatch.setattr("h5netcdf.File", mismatched)
    with pytest.raises(ValueError, match=r"installed xarray .* h5py .*may be intact"):
        pg.load(FORMAT_1 / "laplace.nc")


def test_an_interrupted_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    (tmp_path / "run.nc").write_text("earlier")
    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pg.save(pg.load(FORMAT_1 / "laplace.nc"), tmp_path / "run.nc")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"run.nc": "earlier"}


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.999])
def test_a_full_disk_raises_and_leaves_the_earlier_file(tmp_path, share):
    result, path = pg.load(FORMAT_1 / "laplace.nc"), tmp_path / "run.nc"
    pg.save(result, path)
    earlier = path.read_bytes()
    with pytest.raises(OSError, match=r"too large: '.*/run\.nc'"), room_for(share * len(earlier)):
        pg.save(result, path)
    assert contents(tmp_path) == {"run.nc": earlier}
