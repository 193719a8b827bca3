"""A Markdown extension for the site: equations as MathML, and table cells as GitHub shows them."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

_CELL = re.compile(r"<td>.*?</td>", re.DOTALL)
_EQUATION = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', re.DOTALL)


def _mathml(equation: re.Match[str]) -> str:
    display = "block" if equation[1] == "[" else "inline"
    return str(convert(html.unescape(equation[2]).strip(), display=display))


class _Finish(Postprocessor):
    def run(self, text: str) -> str:
        # A | in a table cell must be escaped. GitHub drops the backslash inside code too, and Python-Markdown does not.
        text = _CELL.sub(lambda cell: cell[0].replace("\\|", "|"), text)
        return _EQUATION.sub(_mathml, text)


class ManualExtension(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Finish(md), "manual", priority=0)  # the lowest priority runs last


makeExtension = ManualExtension
