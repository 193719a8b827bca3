"""Draw the figures in docs/figures, and print the tables of the bundled studies behind them."""

from pathlib import Path

import qfd_qiskit
from qfd_qiskit.examples import bundled
from qfd_qiskit.report.figures.canvas import add_legend, new_figure, render_png, style_axes

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "figures"


def comparison() -> bytes:
    figure = new_figure("", height=3.0)
    axes = style_axes(figure.add_subplot(yscale="log"), "step", "true V = 1 − fidelity")
    for example, label in [("paper", "the paper's law, exact V"), ("qubit", "tracking, 1024 shots")]:
        trace = qfd_qiskit.run(example, steps=600).trace
        axes.plot(trace["step"], trace["V_true"], label=label, linewidth=1.3)
    add_legend(figure)
    return render_png(figure)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / "comparison.png").write_bytes(comparison())
    for name in (name for name in bundled() if name.startswith("study-")):
        result = qfd_qiskit.study(name)
        (FOLDER / f"{name}.png").write_bytes(render_png(result.plot("curves")))
        print(f"{result!r}\n", flush=True)


if __name__ == "__main__":
    main()
