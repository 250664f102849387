import inspect
import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

from pdegp_jax.archive import netcdf
from pdegp_jax.archive.schema import RECORDS, RESULTS

ROOT = Path(__file__).parents[2]
SAMPLES = sorted((ROOT / "tests" / "io").glob("format_*/*.nc"))
DROPPED = {"flow": "flat", "broadband": "infers_speed"}  # each only served to give a warning
# A model is saved by itself, and a solver is planned anew. The others only serve to make the draws
# and the warnings, which are saved.
UNSAVED = {"model", "solver", "moves", "highest", "capped", "doubtful"}


def stored(path):
    """The content as docs/saved-format.md describes it, read without the package."""

    def plain(node):
        match node:
            case {"array": place, "shape": shape, "bool": is_bool}:
                return arrays[f"array_{place}"].reshape(shape), is_bool
            case {"pairs": pairs}:
                return {key: plain(value) for key, value in pairs}
            case dict():
                return {key: plain(value) for key, value in node.items()}
            case list():
                return [plain(value) for value in node]
        return node

    with h5py.File(path) as file:
        arrays = {name: values[()] for name, values in file["pdegp"].items()}
        return plain(json.loads(file["pdegp"].attrs["content"]))


def without_later_keys(node, earlier):
    """A key that an earlier format lacks must be null or false. A dropped one is put back."""
    if isinstance(node, list):
        return [without_later_keys(*pair) for pair in zip(node, earlier, strict=True)]
    if not isinstance(node, dict):
        return node
    if node.get("record") == "neighbours" and "kept" not in earlier["fields"]:
        return node | {"fields": earlier["fields"] | {"points": node["fields"]["points"]}}
    if dropped := DROPPED.get(node.get("record")):
        back = {key: value for key, value in earlier["fields"].items() if key == dropped}
        node = node | {"fields": node["fields"] | back}
    assert all(node[key] is None or node[key] is False for key in node.keys() - earlier.keys())
    return {key: without_later_keys(node[key], value) for key, value in earlier.items()}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_sample_is_read_whole_and_written_alike(path, tmp_path, monkeypatch):
    before = stored(path)
    # Neither of these is read back, and both would compile the model.
    saved = iter(before["fits"]["list"] if "fits" in before else [before])
    monkeypatch.setattr(netcdf, "_log_likelihood", lambda *_: next(saved)["log_likelihood"][0])
    monkeypatch.setattr("pdegp_jax.diagnostics.groups.groups_of", lambda *_, **__: {})
    result, source = netcdf.read(path, None)
    netcdf.write(result, tmp_path / "again.nc", source, is_final=False)
    np.testing.assert_equal(without_later_keys(stored(tmp_path / "again.nc"), before), before)


@pytest.mark.parametrize("record", [*RESULTS, *RECORDS], ids=lambda record: record.name)
def test_a_record_leaves_out_no_field_of_its_class(record):
    stored = set(record.attributes.values())
    names = inspect.signature(record.make or record.cls).parameters
    assert stored <= set(names) <= stored | UNSAVED


def test_the_manual_states_the_records():
    page = (ROOT / "docs" / "saved-format.md").read_text(encoding="utf-8")
    stated = {
        name: set(re.findall(r"`(\w+)`", keys))
        for name, keys in re.findall(r'^\| `"(\w+)"` \|(.*)\|$', page, re.MULTILINE)
    }
    records = {record.name: set(record.attributes) for record in (*RESULTS, *RECORDS)}
    assert len(records) == len(RESULTS) + len(RECORDS)
    assert len(stated) >= 11
    assert stated == {name: records[name] for name in stated}
