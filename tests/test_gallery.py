import re
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

from examples.figures.gallery import SCRIPTS, current_page, page_of
from examples.validation.measurements import MEASURED

NUMBER = re.compile(r"-?\d+\.?\d*")
LONG = ["beam", "instrument", "membrane", "placing", "rod", "room", "streambed", "survey", "tracer"]
each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


@each_script
def test_page_shows_the_script(script):
    assert page_of(script).read_text(encoding="utf-8") == current_page(script), "make figures"
    assert (script.stem in MEASURED) == ("## On a measurement" in current_page(script))


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [pytest.param(s, id=s.stem, marks=[pytest.mark.study] * (s.stem in LONG)) for s in SCRIPTS],
)
def test_script_prints_what_its_comments_say(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.close(runpy.run_path(str(script))["figure"])
    printed = capsys.readouterr().out.splitlines()
    said = re.findall(r"^print\(.*\)  # (.*)$", script.read_text(encoding="utf-8"), re.MULTILINE)
    assert [NUMBER.sub("", line) for line in printed] == [NUMBER.sub("", line) for line in said]
    # Draws differ from one JAX version to the next, which can move the last digit or two.
    for found, expected in zip(
        *(NUMBER.findall(" ".join(v)) for v in (printed, said)), strict=True
    ):
        digit = 10.0 ** -len(expected.partition(".")[2])
        np.testing.assert_allclose(float(found), float(expected), rtol=1e-3, atol=1.5 * digit)
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
