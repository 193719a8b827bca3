"""The manual's snippets run, its links lead somewhere, and it names every key."""

import json
import re
import runpy
import shlex
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from qfd_backends.device.ibm import attempts
from support import ROOT

from qfd_qiskit.experiment.settings.schema import TABLES

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
FENCE = re.compile(r"^ *```(\w+)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def text_of(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_snippets_run(page, qfd, ibm, monkeypatch):
    monkeypatch.setattr(attempts, "time", SimpleNamespace(time=time.time, sleep=lambda seconds: None))
    blocks, names = FENCE.findall(text_of(PAGES[page])), {}
    assert blocks
    for language, code in blocks:
        if language == "python":
            Path("snippet.py").write_text(code, encoding="utf-8")
            names = runpy.run_path("snippet.py", names)
        elif language == "toml":
            assert tomllib.loads(code)
            if named := re.match(r"# (\S+\.toml)", code):
                Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                if program in ("qfd", "scripts/qfd"):
                    done = qfd(*arguments)
                    assert done.status == 0, done.text
                else:  # the tests themselves, and benchmarks, which take minutes
                    assert all((ROOT / word).exists() for word in [program, *arguments] if word[0] != "-")
        else:
            assert language == "text"


@pytest.mark.slow
def test_the_notebook_ends_in_a_tuned_circuit(tmp_path):
    cells = json.loads(text_of(ROOT / "docs" / "first-circuit.ipynb"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    (tmp_path / "notebook.py").write_text(code, encoding="utf-8")
    names = runpy.run_path(str(tmp_path / "notebook.py"))
    assert names["tuned"].trace.V_true.iloc[-1] < 1e-3 < names["tuned"].trace.V_true[0]
    assert names["circuit"].num_qubits == 2


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", FENCE.sub("", text_of(PAGES[page]))):
        target = PAGES[page].parent / (file or page)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_every_key_and_page_is_listed():
    manual = "".join(map(text_of, PAGES.values()))
    assert [key for keys in TABLES.values() for key in keys if not re.search(rf"[`.]{key}[` ]", manual)] == []
    assert [page for page in PAGES if f"(docs/{page})" not in text_of(ROOT / "README.md")] == ["README.md"]
