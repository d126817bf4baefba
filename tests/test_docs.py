"""The examples in the docs, run as they are written."""

import doctest
import json
import re
import sys
from types import ModuleType

import pytest

from tools.deployment import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = [
    match.groups()
    for page in PAGES
    for match in re.finditer(
        r"```toml\n([^`]*)```\s*```csv\n([^`]*)```\s*```decisions\n([^`]*)```", page.read_text()
    )
]


@pytest.mark.parametrize(
    ("config", "rows", "expected"), EXAMPLES, ids=[e[0].split('"')[1] for e in EXAMPLES]
)
def test_a_worked_example(tmp_path, config, rows, expected):
    (tmp_path / "example.toml").write_text(config)

    result = command("replay", tmp_path / "example.toml", "-", "--json", input=rows)

    made = [json.loads(line) for line in result.stdout.splitlines()]
    assert (result.returncode, expected.splitlines()) == (
        0,
        [
            f"{d['stream'] or d['instance'] or d['hypothesis']} {d['decision']} {d['n']}"
            for d in made
        ],
    )


def test_no_example_in_the_guide_is_passed_over():
    guide = (ROOT / "docs" / "choosing-a-test.md").read_text()

    assert sum(config in guide for config, _, _ in EXAMPLES) == guide.count("```toml") > 0


def test_the_python_page(monkeypatch):
    monkeypatch.setitem(sys.modules, "example", module := ModuleType("example"))
    text = (ROOT / "docs" / "python.md").read_text()
    examples = doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0)
    examples.globs = vars(module)

    failed, attempted = doctest.DocTestRunner().run(examples)

    assert (failed, attempted > 10) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
