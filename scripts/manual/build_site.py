"""Build the manual with Zensical, from a copy of docs/ to which the generated files are added."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path

import yaml
from reference import API_SECTIONS, ROOT

CONFIGURATION = ROOT / "mkdocs.yml"
TOP_LEVEL_PAGES = ("CHANGELOG.md", "CONTRIBUTING.md")
API_PAGE = "reference/api.md"
MATH_FONT = Path(str(distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")))


def with_docstrings(page: str) -> str:
    """The API page, with its names as links to their documentation, which mkdocstrings appends."""
    for title, paths in API_SECTIONS.items():
        links = ", ".join(f"[`{path.rpartition('.')[2]}`][{path}]" for path in paths)
        page = re.sub(rf"\| {title} \|.*", f"| {title} | {links} |", page)
        page += f"\n## {title}\n" + "".join(f"\n::: {path}\n" for path in paths)
    return page


def site_files() -> dict[str, bytes]:
    """The content of each source file of the site, by its path."""
    docs = ROOT / "docs"
    files = {path.relative_to(docs).as_posix(): path.read_bytes() for path in docs.rglob("*") if path.is_file()}
    for name in TOP_LEVEL_PAGES:
        files[name] = (ROOT / name).read_bytes().replace(b"](docs/", b"](")
    files[API_PAGE] = with_docstrings(files[API_PAGE].decode()).encode()
    files["assets/math.ttf"] = MATH_FONT.read_bytes()
    return files


def pages_in(navigation: str | list | dict) -> set[str]:
    if isinstance(navigation, str):
        return {navigation}
    entries = navigation.values() if isinstance(navigation, dict) else navigation
    return {page for entry in entries for page in pages_in(entry)}


def check_navigation() -> None:
    """Zensical checks the links in pages, but not the navigation."""
    listed = pages_in(yaml.safe_load(CONFIGURATION.read_bytes())["nav"])
    present = {name for name in site_files() if name.endswith(".md")}
    if listed != present:
        sys.exit(f"error: the nav of mkdocs.yml and the pages in docs/ differ in {', '.join(sorted(listed ^ present))}")


def copy_sources(project: Path) -> None:
    """Only changed files are written, since each write makes the preview rebuild."""
    files = {project / "docs" / name: content for name, content in site_files().items()}
    files[project / CONFIGURATION.name] = CONFIGURATION.read_bytes()
    for path, content in files.items():
        if not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def start_zensical(project: Path, command: str) -> subprocess.Popen[bytes]:
    copy_sources(project)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parent)}  # for markdown_extension.py
    return subprocess.Popen([sys.executable, "-m", "zensical", command], cwd=project, env=environment)


def build(project: Path, site: Path) -> int:
    check_navigation()
    status = start_zensical(project, "build").wait()
    if status == 0:
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(project / "site", site)
    return status


def serve(project: Path) -> int:
    with start_zensical(project, "serve") as server, suppress(KeyboardInterrupt):
        while server.poll() is None:
            time.sleep(1)
            with suppress(FileNotFoundError):  # an editor is replacing the file
                copy_sources(project)
    return server.returncode


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build the manual in ./site, or preview it.")
    parser.add_argument("command", nargs="?", choices=["build", "serve"], default="build")
    command = parser.parse_args().command
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(build(Path(folder), Path("site")) if command == "build" else serve(Path(folder)))
