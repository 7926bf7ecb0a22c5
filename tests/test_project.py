"""The manual's examples, the public surface, and the direction of imports."""

import ast
import inspect
import re
import shlex

import pytest
from support import ROOT

import amle
from amle._cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "_modelling",
    "_tables",
    "_data",
    "_files",
    "_codegen",
    "_densities",
    "_kernels",
    "_law",
    "_likelihood",
    "_simulation",
    "_search",
    "_inference",
    "_api",
    "_cli",
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_prints_what_it_shows_and_links_to_what_exists(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            capsys.readouterr()
            exec(block, names)
        elif language == "text":
            assert capsys.readouterr().out.split() == block.split()
        elif language == "sh":
            for line in re.findall(r"^amle (.*)", block, re.MULTILINE):
                assert main(shlex.split(line)) == 0
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#]+)", text))


def test_public_names_are_documented():
    manual = (ROOT / "docs" / "reference.md").read_text()
    assert sorted(name for name in vars(amle) if not name.startswith("_")) == sorted(amle.__all__)
    for name in amle.__all__:
        assert f"`{name}" in manual
        assert inspect.getdoc(getattr(amle, name))
    for kind in (amle.FitResult, amle.Likelihood):
        assert all(inspect.getdoc(member) for name, member in vars(kind).items() if not name.startswith("_"))


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    forbidden = {f"amle.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]} | (
        {"sympy"} if layer not in ("_codegen", "_densities") else set()
    )
    for source in (ROOT / "amle" / layer).glob("*.py"):
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                assert not forbidden & {
                    ".".join(module.split(".")[:depth]) for module in modules for depth in (1, 2)
                }, source
