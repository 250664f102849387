import pytest

import pdegp_jax as pg


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        raw = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "data.csv").write_bytes(raw)
        return pg.read_table(tmp_path / "data.csv", **options)

    return run
