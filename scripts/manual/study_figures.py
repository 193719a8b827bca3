"""Run the bundled studies, print their tables, and draw their figures in docs/figures."""

from pathlib import Path

import qfd_qiskit
from qfd_qiskit.examples import bundled, bundled_job_studies
from qfd_qiskit.report.figures.canvas import render_png

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "figures"


def main() -> None:
    for name in (name for name in bundled() | bundled_job_studies() if name.startswith("study-")):
        result = qfd_qiskit.study(name)
        if name != "study-wide":  # the manual has only its table
            (FOLDER / f"{name}.png").write_bytes(render_png(result.plot("curves")))
        print(f"{result.details()}\n", flush=True)


if __name__ == "__main__":
    main()
