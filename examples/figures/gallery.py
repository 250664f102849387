"""Run the gallery's scripts, and bring their pictures and code into the manual."""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path

from examples.figures.panels import FOLDER

SCRIPTS = sorted((Path(__file__).parents[1] / "gallery").glob("*.py"))
CODE = re.compile(r"(?<=^```py\n).*?(?=^```)", re.DOTALL | re.MULTILINE)


def page_of(script: Path) -> Path:
    return FOLDER.parent / "gallery" / f"{script.stem}.md"


def current_page(script: Path) -> str:
    """The page, with the script's code in its first block."""
    code = script.read_text(encoding="utf-8").split("\n\n", 1)[1]
    return CODE.sub(lambda _: code, page_of(script).read_text(encoding="utf-8"), count=1)


if __name__ == "__main__":
    for script in SCRIPTS:
        page_of(script).write_text(current_page(script), encoding="utf-8")
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            figure = runpy.run_path(str(script))["figure"]
        figure.savefig(page_of(script).with_suffix(".png"), dpi=90, metadata={"Software": None})
