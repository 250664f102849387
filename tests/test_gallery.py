import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

from examples.figures.gallery import SCRIPTS, current_page, page_of
from examples.validation.measurements import MEASURED

NUMBER = re.compile(r"-?\d+\.?\d*")
# For the longest scripts: a piece of the code, what makes it quick, and how far that may move the
# first figure, which is about two of the standard deviations that are then left.
SMALLER = {
    "rod": (", data)\n", ", data, chains=2, warmup=100, draws=100)\n", 0.01),
    "room": (", data)\n", ", data, chains=2, warmup=60, draws=60)\n", 0.01),
    "streambed": ("7 * 86400, 1800", "3 * 86400, 1800", 0.05),
    "survey": ('read_table("survey.csv")', 'read_table("survey.csv")[:2400]', 0.1),
}
each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


@each_script
def test_page_shows_the_script(script):
    assert page_of(script).read_text(encoding="utf-8") == current_page(script), "make figures"
    assert (script.stem in MEASURED) == ("## On a measurement" in current_page(script))


def run(code, name, tmp_path, monkeypatch, capsys):
    """The lines that the script prints, and those that its comments say."""
    monkeypatch.chdir(tmp_path)
    exec(code, variables := {"__name__": name})
    plt.close(variables["figure"])
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
    said = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    return capsys.readouterr().out.splitlines(), said


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [pytest.param(s, id=s.stem, marks=[pytest.mark.study] * (s.stem in SMALLER)) for s in SCRIPTS],
)
def test_script_prints_what_its_comments_say(script, tmp_path, monkeypatch, capsys):
    code = script.read_text(encoding="utf-8")
    printed, said = run(code, script.stem, tmp_path, monkeypatch, capsys)
    assert [NUMBER.sub("", line) for line in printed] == [NUMBER.sub("", line) for line in said]
    # Draws differ from one JAX version to the next, which can move the last digit or two.
    for found, expected in zip(
        *(NUMBER.findall(" ".join(v)) for v in (printed, said)), strict=True
    ):
        digit = 10.0 ** -len(expected.partition(".")[2])
        np.testing.assert_allclose(float(found), float(expected), rtol=1e-3, atol=1.5 * digit)


@pytest.mark.slow
@pytest.mark.parametrize("script", [s for s in SCRIPTS if s.stem in SMALLER], ids=lambda s: s.stem)
def test_a_long_script_finds_its_first_figure_at_a_small_size(
    script, tmp_path, monkeypatch, capsys
):
    code, (whole, small, rtol) = script.read_text(encoding="utf-8"), SMALLER[script.stem]
    assert whole in code
    printed, said = run(code.replace(whole, small), script.stem, tmp_path, monkeypatch, capsys)
    assert (len(printed), NUMBER.sub("", printed[0])) == (len(said), NUMBER.sub("", said[0]))
    found, expected = (float(NUMBER.findall(lines[0])[0]) for lines in (printed, said))
    np.testing.assert_allclose(found, expected, rtol)
