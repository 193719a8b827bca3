"""The figures on corrections in docs/benchmarks/. Arguments such as ``floors`` select parts of it."""

import os
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from measuring import table

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import support.guard.sitecustomize  # noqa: F401  (first: it blocks any connection that leaves this machine)
from support import corrected
from support.mock_server import MockServer

import qfd_qiskit

SEEDS = range(1, 6)


def agreement() -> None:
    rows = []
    for name, model in corrected.MODELS.items():
        traces = (qfd_qiskit.run(name, backend).trace for backend in ("numpy", "aer"))
        deviations = [f"{np.abs(trace['V_true'] - model.values(trace)).max():.0e}" for trace in traces]
        # Weak feedback does not cancel the drift, so there are errors to flag.
        weak = ({"steps": 12, "law": "gradient", "gain": 0.05, "strength": each} for each in (0.5, 1))
        rows.append([f"`{name}`", *deviations, f"{max(corrected.export_gap(name, each, 20_000) for each in weak):.1f}"])
    table(["example", "`numpy` from QuTiP", "`aer` from QuTiP", "exports from the channel, σ"], rows)


def floors() -> None:
    rows = []
    cases = [("hold-excited", *each) for each in [(4, 1), (4, 0.2), (1, 0.2), (10, 0.5)]]
    for name, every, strength in [*cases, ("hold-bell", 2, 1), ("hold-bell", 2, 0.2)]:
        experiment = qfd_qiskit.load_experiment(name, {"steps": 2000, "every": every, "strength": strength})
        no_drift = qfd_qiskit.run(experiment, "numpy", overrides={"scale": 0}, controller=corrected.NoLoop)
        no_feedback = qfd_qiskit.run(experiment, "numpy", controller=corrected.NoLoop)
        floor = no_drift.summary["V_tail"]
        predicted = qfd_qiskit.check(experiment)[-1].figure
        worst = max(qfd_qiskit.run(experiment, "numpy", seed=seed).summary["V_tail"] for seed in SEEDS)
        figures = (f"{each:.3g}" for each in (no_feedback.summary["V_tail"], worst, floor, predicted))
        rows.append([f"`{name}`", f"{every}, {strength:g}", *figures, f"{worst / floor - 1:.2%}"])
    table(["example", "every, strength", "correction alone", "both", "floor", "`qfd check`", "above the floor"], rows)
    uncorrected = qfd_qiskit.run("hold-excited", "numpy", overrides={"correction": None}).trace["V_true"].iloc[-1]
    print(f"Without the table, hold-excited ends at V = {uncorrected:.2g}.\n")


def code() -> None:
    losses = [corrected.code_losses(400, seed) for seed in SEEDS]
    rows = []
    for name in losses[0]:
        low, high = (pick([each[name] for each in losses], axis=0) for pick in (np.min, np.max))
        rows.append([name, *(f"{a:.2g} to {b:.2g}" for a, b in zip(low, high, strict=True))])
    table(["", "1 − `encoded_fidelity`", "1 − `recoverable_fidelity`"], rows)


def device() -> None:
    experiment = qfd_qiskit.load_experiment("hold-excited", corrected.ON_DEVICE | {"steps": 100})
    rows = []
    for label, changes in [("none", {"correction": None}), ("every 4 holds", {}), ("every hold", {"every": 1})]:
        result = qfd_qiskit.run(experiment, "fake_fez", overrides=changes)
        end = result.trace.iloc[-1]
        summary = result.summary
        rows.append([label, str(summary["layout"][0]), f"{end['V_hat']:.3f}", f"{summary['qpu_seconds']:.0f}"])
    table(["correction", "qubits", "measured V at the end", "QPU seconds"], rows)


def client() -> None:
    service = MockServer()
    changes = corrected.ON_DEVICE | {"steps": 100, "jobs_per_minute": 1000}
    environment = {
        k: v for k, v in os.environ.items() if not (k.startswith("QISKIT_IBM") or k.lower().endswith("_proxy"))
    }
    with tempfile.TemporaryDirectory() as home:
        with mock.patch.dict(os.environ, environment | service.environment() | {"HOME": home}, clear=True):
            plan = qfd_qiskit.plan("hold-excited", name := service.serve("fez"), overrides=changes)
            summary = qfd_qiskit.run("hold-excited", name, overrides=changes, confirm=True).summary
        service.stop()
    print(
        f"The mock server, which has no noise, ran {len(service.paid_steps())} jobs of up to {plan['branches']} "
        f"branches to a tail V of {summary['V_tail']:.2g}. It billed {service.billed():.1f} s; "
        f"the plan said {plan['qpu_seconds']:.1f}."
    )


def main() -> None:
    warnings.simplefilter("ignore", qfd_qiskit.QfdWarning)
    parts = {part.__name__: part for part in (agreement, floors, code, device, client)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
