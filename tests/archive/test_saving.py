from pathlib import Path

import arviz as az
import h5py
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import pdegp_jax as pg
from tests import problems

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
    messages = {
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


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def interrupted(self, path, **_):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "run.nc").write_text("earlier")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pg.save(pg.load(FORMAT_1 / "laplace.nc"), tmp_path / "run.nc")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"run.nc": "earlier"}
