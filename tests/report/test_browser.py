"""Reports as Chromium lays them out, on a wide screen and on a phone."""

import html
import json
import re
from pathlib import Path

import pytest
from support import STORED
from support.browser import needs_browser, rendered

import qfd_qiskit

MEASURE = """<script>onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].filter(image => image.naturalWidth > 0 && image.width > 280).length,
    scripts: page.scripts.length,
  }));
  document.body.innerHTML = `<pre>${JSON.stringify(found)}</pre>`;
}</script>"""


@pytest.mark.slow
@needs_browser
def test_reports_fit_the_screen_and_show_every_figure():
    changes = {"title": "<script>1</script>", "controls": {"x" * 60: "X/2", r"$\Omega_y$": "Y/2"}}
    results = [
        qfd_qiskit.run("qubit", "numpy", steps=5, overrides=changes),
        qfd_qiskit.run("calibration", "fake_manila", steps=1, lanes=2),
        qfd_qiskit.load_result(STORED / "horizon-format-2"),
        qfd_qiskit.load_study(STORED / "study-format-1"),
    ]
    frames, expected = [], []
    for number, result in enumerate(results):
        result.write(folder := Path(str(number)))
        page = html.escape((folder / "report.html").read_text(encoding="utf-8"))
        frames += [f'<iframe width="{width}" height="800" srcdoc="{page}"></iframe>' for width in (1300, 360)]
        expected += [{"overflow": 0, "images": page.count("data:image/png"), "scripts": 0}] * 2
    Path("frames.html").write_text('<meta charset="utf-8">' + MEASURE + "".join(frames), encoding="utf-8")
    page = rendered(Path("frames.html").resolve().as_uri())
    assert json.loads(re.search(r"<pre>(\[.*?\])</pre>", page)[1]) == expected
