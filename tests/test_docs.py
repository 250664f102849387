import re
from pathlib import Path

import pytest

import pdegp_jax as pg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=lambda p: p.name
)
def test_examples_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(BLOCK.findall(text_of(page)))
    exec(code, {"__name__": "page"})
    assert capsys.readouterr().out.splitlines() == re.findall(
        r"^print\(.*\)  # (.*)$", code, re.MULTILINE
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_names_files_that_exist():
    paths = re.findall(
        r"\b[a-z]+/[a-z_/]*(?:\.py)?(?=[\s`])", text_of(ROOT / "docs" / "architecture.md")
    )
    paths = [path for path in paths if path not in ("pdegp_jax/", "common/", "vecchia/")]
    assert len(paths) > 25
    assert [path for path in paths if not (ROOT / "pdegp_jax" / path).exists()] == []


def test_reference_lists_every_public_name():
    listed = re.findall(r"^::: pdegp_jax\.(\w+)$", text_of(ROOT / "docs" / "api.md"), re.MULTILINE)
    assert sorted(listed) == sorted(pg.__all__)
