"""The manual's examples run, and its links lead somewhere."""

import doctest
import re
import shlex
import shutil

import pytest

import searcher
from searcher.settings import Options, Settings
from tests.samples import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def beside_the_data(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)


def test_the_api_examples_run_and_the_library_prints_nothing(capfd):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    printed = []
    exec("\n".join(blocks), {"print": lambda *values: printed.append(values)})
    assert len(printed) > 5
    assert capfd.readouterr() == ("", "")


def test_the_commands_on_the_example_data_run(cli):
    text = "\n".join(page.read_text() for page in PAGES)
    commands = re.findall(r"^ *searcher (.*\bdata/.*?)(?: +#.*)?$", text, re.MULTILINE)
    assert len(commands) > 10
    for command in commands:
        outcome = cli(*shlex.split(command))
        assert outcome.status == 0, (command, outcome.err)


@pytest.mark.full_corrections
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```console" in page.read_text()], ids=lambda page: page.name
)
def test_the_examples_print_what_the_page_shows(page, cli):
    """`...` stands for what is left out, and white space may differ."""
    blocks = re.findall(r"```console\n(.*?)```", page.read_text(), re.DOTALL)
    for block in blocks:
        for command, shown in re.findall(r"^\$ searcher (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
            outcome = cli(*shlex.split(command))
            assert outcome.status == 0, (command, outcome.err)
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert doctest.OutputChecker().check_output(shown, outcome.out, flags), (command, outcome.out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_public_name_and_option_exists_and_is_documented():
    page = (ROOT / "docs/api.md").read_text()
    for name in searcher.__all__:
        assert getattr(searcher, name).__name__ == name
        assert f"`{name}" in page or f"searcher.{name}" in page
    assert {*Options.__annotations__, "blast"} == {*Settings.__annotations__}
    assert all(f"`{name}`" in page for name in Options.__annotations__)
