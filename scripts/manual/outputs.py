"""Run the manual's examples, and write their real outputs and pictures into its pages.

A ``text`` block right after a ``sh`` or ``python`` block is that block's output. Examples for IBM are skipped.
"""

import contextlib
import io
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from qfd_qiskit.cli import main as qfd

DOCS = Path(__file__).resolve().parents[2] / "docs"
PICTURES = {
    "runs/first/V.png": "tutorial-loop-V.png",
    "studies/shots/curves.png": "tutorial-study-curves.png",
}
_BLOCK = re.compile(r"^(```(\w+)\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)


def _run(language: str, code: str, names: dict[str, Any]) -> None:
    if language == "toml" and (named := re.match(r"# (\S+\.toml)", code)):
        Path(named[1]).write_text(code, encoding="utf-8")
    elif language == "python" and '"ibm"' not in code:
        Path("snippet.py").write_text(code, encoding="utf-8")
        names |= runpy.run_path("snippet.py", names)
    elif language == "sh":
        for _, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            if not {"ibm", "runs/device"} & set(arguments):
                try:
                    qfd(arguments)
                except SystemExit as ending:
                    if ending.code:
                        raise


def with_outputs(text: str) -> str:
    names: dict[str, Any] = {}

    def run_block(match: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            _run(match[2], match[3], names)
        for made in filter(Path.exists, map(Path, list(pending))):
            shutil.copy(made, DOCS / "figures" / pending.pop(made.as_posix()))
        return f"{match[1]}\n```text\n{printed.getvalue().rstrip()}\n```\n" if match[4] else match[0]

    pending = dict(PICTURES)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return _BLOCK.sub(run_block, text)


if __name__ == "__main__":
    for page in map(Path.resolve, map(Path, sys.argv[1:])) if sys.argv[1:] else sorted(DOCS.glob("*/*.md")):
        if "```\n\n```text\n" in (text := page.read_text(encoding="utf-8")):
            page.write_text(with_outputs(text), encoding="utf-8")
