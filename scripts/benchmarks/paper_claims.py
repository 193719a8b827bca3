"""The figures that docs/benchmarks/ compares with the paper: exact V, averaged over the last 500 of 1000 steps."""

from typing import Any

from measuring import table

import qfd_qiskit

TUNINGS: dict[str, dict[str, Any]] = {
    **{f"`gradient`, λ = {gain:g}": {"gain": gain} for gain in (0.05, 1, 2, 4)},
    **{
        f"`{law}`, α = {alpha:g}": {"law": law, "alpha": alpha}
        for law in ("double-probe", "sign")
        for alpha in (0.05, 0.5)
    },
    "`tracking`": {"law": "tracking"},
}


def main() -> None:
    rows = []
    for name, changes in TUNINGS.items():
        drifting, no_drift = (
            qfd_qiskit.run("paper", "numpy", overrides=changes | {"scale": scale}).trace.iloc[-500:].mean()
            for scale in (1, 0)
        )
        bloch = "({:.3f}, {:.3f}, {:.3f})".format(*drifting[["bloch_x", "bloch_y", "bloch_z"]])
        rows.append([name, bloch, f"{drifting['u_x']:+.3f}", f"{drifting['V_true']:.3g}", f"{no_drift['V_true']:.2g}"])
    table(["law", "Bloch vector", "u_x", "V", "V without drift"], rows)


if __name__ == "__main__":
    main()
