"""The manual's snippets run, its links lead somewhere, and its reference agrees with the code."""

import re
import runpy
import shlex
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from qfd_backends.device.ibm import attempts
from support import ROOT
from support.browser import CHROMIUM, rendered

import qfd_qiskit

PAGES = {path.relative_to(ROOT).as_posix(): path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])}
FENCE = re.compile(r"^ *```(\w+)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if FENCE.search(text_of(page))])
def test_snippets_run(page, qfd, ibm, monkeypatch):
    monkeypatch.setattr(attempts, "time", SimpleNamespace(time=time.time, sleep=lambda seconds: None))
    names = {}
    for language, code in FENCE.findall(text_of(page)):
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
                    assert all((ROOT / word).exists() for word in [program, *arguments[:1]])
        else:
            assert (language, bool(code.strip())) == ("text", True)


@pytest.mark.parametrize("page", PAGES)
def test_links_work_in_plain_markdown(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", FENCE.sub("", text_of(page))):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_reference_is_current_and_complete():
    generator = runpy.run_path(str(ROOT / "scripts" / "manual" / "reference.py"))
    pages = generator["pages"]()
    stale = [page.name for page, text in pages.items() if page.read_text(encoding="utf-8") != text]
    assert not stale, "run scripts/manual/reference.py"
    assert set(re.findall(r"<!-- generated: (\w+)", "".join(pages.values()))) == set(generator["blocks"]())
    documented = {path.rpartition(".")[2] for paths in generator["API_SECTIONS"].values() for path in paths}
    assert documented.issuperset(qfd_qiskit.__all__)


@pytest.mark.slow
def test_the_site_shows_equations_and_searches_without_a_network():
    site = Path("site").resolve()
    subprocess.run([sys.executable, ROOT / "scripts" / "manual" / "build_site.py"], check=True)
    pages = "".join(path.read_text(encoding="utf-8") for path in site.rglob("*.html"))
    assert not re.search(r'(src|href)="(https?:)?//', pages)
    assert pages.count('class="arithmatex"') == pages.count('class="arithmatex"><math') > 30
    assert not re.search(r"<m[ino]>\\|<td>[^\n]*\\\|", pages)  # LaTeX that was not converted, or an escaped |
    assert 'id="qfd_qiskit.steer"' in pages
    if CHROMIUM:
        assert "reference/glossary.html" in search_results(site, "Lyapunov")


def search_results(site, query):
    """The addresses that the search finds. Its dialog is in a shadow root, which a dump of the page leaves out."""
    script = """<script>
    setInterval(() => {
      const dialog = [...document.body.children].find((element) => element.shadowRoot).shadowRoot;
      const field = dialog.querySelector("input");
      if (!field.value) {
        field.value = "QUERY";
        field.dispatchEvent(new InputEvent("input", { bubbles: true }));
      }
      document.body.dataset.found = [...dialog.querySelectorAll("a")].map((link) => link.href);
    }, 500);
    </script>"""
    home = site / "index.html"
    home.write_text(home.read_text(encoding="utf-8") + script.replace("QUERY", query), encoding="utf-8")
    page = rendered(home.as_uri(), "--virtual-time-budget=20000")
    return re.search('data-found="([^"]*)', page)[1]


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.search(r"^## (\d.*)", text_of("CHANGELOG.md"), re.MULTILINE)[1] == version
