"""The examples in pages, docstrings and notebooks run as they are written, on the demo's output."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import beamcube as bc
from beamcube.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    assert main(["demo", str(folder)]) == 0
    return folder


@pytest.fixture
def folder(demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo", copy_function=os.link)  # It is 160 MB.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return tmp_path


def test_the_demo_makes_a_native_cube_and_a_report(demo):
    cube = bc.open_cube(demo / "cube.zarr")
    assert cube["crs"].attrs["grid_mapping_name"] == "geostationary"
    assert 550 < cube["scan_delay"].mean() < 700
    assert cube["dni"].sel(time="2024-06-21 12:00").max() > 700
    assert "synthetic" in next(demo.rglob("report.html")).read_text().lower()


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_examples(page, folder, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "sh":
            subprocess.run(["bash", "-e", "-c", code], check=True)
        else:
            exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize("name", bc.__all__)
def test_docstring_examples(name, folder, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"bc": bc, "np": np, "pd": pd, "xr": xr}
    test = doctest.DocTestParser().get_doctest(getattr(bc, name).__doc__, names, name, None, None)
    assert test.examples, "Every public name needs an example."
    assert not any(example.options.get(doctest.SKIP) for example in test.examples)
    assert doctest.DocTestRunner(verbose=False).run(test).failed == 0


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/reference/functions.md").read_text()
    assert sorted(re.findall(r"^::: beamcube\.(\w+)$", page, re.MULTILINE)) == sorted(bc.__all__)


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted(ROOT.glob("notebooks/*.ipynb"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(path):
    """Those within the manual are checked when it is built."""
    links = re.findall(r'(?:\]\(|src=")(?!https?:|#)([^)#"]+)#?([^)"]*)', path.read_text())
    for target, anchor in links:
        assert (path.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks(path, folder):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, cwd=folder)
    assert any(
        "image/png" in o.get("data", {}) for cell in notebook.cells for o in cell.get("outputs", [])
    )
