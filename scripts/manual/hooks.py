"""MkDocs hooks: equations as MathML, the full API reference, and the pages that lie outside docs/."""

import html
import re
import sys
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

sys.path.insert(0, str(Path(__file__).parent))
from reference import API_SECTIONS, ROOT

TOP_LEVEL_PAGES = ("CHANGELOG.md", "CONTRIBUTING.md")
MATH_FONT = Path(str(distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")))
_CELL = re.compile(r"<td>.*?</td>", re.DOTALL)
_EQUATION = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    for name in TOP_LEVEL_PAGES:
        text = (ROOT / name).read_text(encoding="utf-8")
        files.append(File.generated(config, name, content=text.replace("](docs/", "](")))
    files.append(File.generated(config, "assets/math.ttf", content=MATH_FONT.read_bytes()))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri == "reference/api.md":
        for title, paths in API_SECTIONS.items():
            for path in paths:
                name = path.rpartition(".")[2]
                markdown = markdown.replace(f"\n| `{name}` |", f"\n| [`{name}`][{path}] |")
            markdown += f"\n\n## {title}\n" + "".join(
                f"\n::: {path}\n    options:\n      heading_level: 3\n" for path in paths
            )
    return markdown


def on_page_content(content: str, **_: Any) -> str:
    def mathml(match: re.Match[str]) -> str:
        return str(convert(html.unescape(match[2]).strip(), display="block" if match[1] == "[" else "inline"))

    # A | in a table cell must be escaped. GitHub drops the backslash inside code too, and Python-Markdown does not.
    content = _CELL.sub(lambda cell: cell[0].replace("\\|", "|"), content)
    return _EQUATION.sub(mathml, content)
