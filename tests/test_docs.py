"""The manual's snippets run, and its tables and links match the code."""

import importlib
import re
from dataclasses import fields
from pathlib import Path

import matplotlib
import pytest

from rcmtr_model import Options, Status

ROOT = Path(__file__).parent.parent
PAGES = {
    page.name: page for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text(name), flags=re.S)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_snippets_run_and_print_what_is_shown(name, tmp_path, monkeypatch, capsys):
    """The snippets hold their own assertions."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(name, "python")), {})
    printed = capsys.readouterr().out
    assert all(shown in printed for shown in blocks(name, "text"))


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!http)([^)#]+)", text(name))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


def test_the_options_table_matches_the_code():
    options = Options()
    defaults = {field.name: getattr(options, field.name) for field in fields(Options)}
    defaults |= {"tol": options.tolerance, "max_iter": options.iteration_limit}
    listed = dict(re.findall(r"^\| `([a-z_]+)` \| `(.*?)` \|", text("options.md"), flags=re.M))
    assert listed == {name: str(value) for name, value in defaults.items()}


def test_the_status_table_matches_the_code():
    assert re.findall(r"^\| `([A-Z_]+)` \|", text("options.md"), flags=re.M) == [status.name for status in Status]


@pytest.mark.parametrize("package", ["model", "casadi", "pyomo", "cyipopt", "scipy", "run"])
def test_the_reference_has_each_public_name(package):
    section = next(part for part in text("reference.md").split("\n## ") if f"`rcmtr_{package}`" in part.split("\n")[0])
    assert set(importlib.import_module(f"rcmtr_{package}").__all__) <= set(re.findall(r"`(\w+)[`(]", section))
