"""Runs the manual: every `python` and `sh` block of a page, in order, in one scratch directory."""

import functools
import glob
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import make_notebook
import nbclient
import nbformat
import pytest

import ftps_stim as ft

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def name(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def links(page):
    """The file and the heading of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]+`", "", prose(page)))
    return [((page.parent / path).resolve() if path else page, heading) for path, heading in found]


def headings(page):
    return [
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", prose(page))
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=name)
def test_examples_run(page, tmp_path, monkeypatch, ftps):
    for folder in ["circuits", "results"]:
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    script = types.ModuleType("__main__")
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), vars(script))
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if re.fullmatch(r"ftps [^|<>$;&]*", line):
                # Plain commands skip the second that a new process takes to start.
                words = shlex.split(line, comments=True)[1:]
                result = ftps(*(path for word in words for path in sorted(glob.glob(word)) or [word]))
            else:
                result = subprocess.run(["bash", "-euo", "pipefail", "-c", line], capture_output=True, text=True)
            assert result.returncode == 0, f"{line}\n{result.stderr}"


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("results/**/*.md"))], ids=name)
def test_links_lead_somewhere(page):
    assert [path for path, _ in links(page) if not path.exists()] == []
    assert [(path.name, heading) for path, heading in links(page) if heading and heading not in headings(path)] == []


def test_every_page_is_in_the_table_of_contents():
    assert set(PAGES[1:]) - {path for path, _ in links(PAGES[0])} == set()


def test_the_notebook_is_the_tutorial():
    committed = TUTORIAL.with_suffix(".ipynb").read_text(encoding="utf-8")
    assert committed == make_notebook.notebook(TUTORIAL.read_text(encoding="utf-8")), "Run scripts/make_notebook.py."


def test_the_notebook_runs_and_its_policy_keeps_its_promise(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(TUTORIAL.with_suffix(".ipynb"), as_version=4)
    nbformat.validate(notebook)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.get("text", "") for output in outputs)
    (promised, _), (kept, error_rate) = re.findall(r"([\d.]+)% at an error rate of (\S+)", printed)
    # Over four standard errors, on 20,000 shots.
    assert float(kept) == pytest.approx(float(promised), abs=1)
    assert float(error_rate) < 0.003


def test_the_api_reference_has_every_public_name_with_its_real_arguments():
    cells = re.findall(r"(?m)^\| (`.*?) \|", prose(ROOT / "docs" / "reference" / "api.md"))
    entries = re.findall(r"`([\w.]+)(?:\((.*?)\))?`", " ".join(cells))
    options = inspect.signature(ft.GapDecoder.from_circuit).parameters.keys() - {"circuit"}
    assert {path.split(".")[0] for path, _ in entries} == {*ft.__all__, *options}
    for path, arguments in entries:
        if path not in options:
            member = functools.reduce(getattr, path.split("."), ft)
            assert all(word in inspect.signature(member).parameters for word in re.findall(r"(\w+)=", arguments)), path
