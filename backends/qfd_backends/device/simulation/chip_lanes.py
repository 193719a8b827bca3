"""A run with lanes on a simulated chip: the experiment's disturbance keys, and the true values for its trace."""

from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.compilation.assembly import JobResult, result_from_samples
from qfd_backends.device.placement.layout import Layout
from qfd_backends.device.simulation.hidden_errors import hertz_per_item
from qfd_backends.device.simulation.runners import SimulatedRunner
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.errors import warn
from qfd_qiskit.execution import Samples
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.text import hertz
from qfd_qiskit.seeds import Stream

TRUTH_SHOTS = 8192  # V_true is estimated from this many further shots, without readout error


class ChipLanes:
    def __init__(self, runner: SimulatedRunner, experiment: Experiment, layout: Layout) -> None:
        self.runner = runner
        self.experiment = experiment
        self.step = 0
        self._place(layout)
        if keys := experiment.settings.disturbance.fake_device_keys:
            if runner.named:
                self._apply_disturbance()
            else:
                warn(f"disturbance.{keys[0]} has no effect on a SimulatedDevice object, whose keywords set its errors")

    def _place(self, layout: Layout) -> None:
        self.qubits = [group[: self.experiment.space.qubits] for group in layout]
        couplers = self.runner.device.parameters.couplers
        self.couplers = [[at for at, pair in enumerate(couplers) if set(pair) <= set(each)] for each in self.qubits]

    def _apply_disturbance(self) -> None:
        """Replace the chip's own values by those of the keys that are given. ``zz`` is ζ in H = πζ·ZZ, or χ/2."""
        given = self.experiment.settings.disturbance
        system = np.ravel(self.qubits)
        sizes = {"detuning": given.detuning_spread, "detuning_walk": given.detuning_walk}
        options: dict[str, Any] = {name: hertz(value) for name, value in sizes.items() if value is not None}
        self.runner.rebuild(**options)
        chip = self.runner.device.parameters
        if given.detuning is not None:
            options["detuning"] = detuning = chip.detuning.copy()
            detuning[system] *= given.detuning_spread is not None
            detuning[system] += hertz_per_item("detuning", given.detuning, len(system), "system qubit, lane by lane")
        if given.zz is not None:
            options["zz"] = zz = chip.zz.copy()
            for at, rate in zip(self.couplers, hertz_per_item("zz", given.zz, len(self.qubits), "lane"), strict=True):
                zz[at] = 2 * rate
        self.runner.rebuild(**options)

    def add_truth(self, result: JobResult, step: int, circuits: list[QuantumCircuit], layout: Layout) -> JobResult:
        """Add what only a simulation knows to a job's result."""
        self._place(layout)
        self.step, device, settings = step, self.runner.device_at(step), len(self.experiment.observable.settings)
        # A correction's own measurements keep their errors.
        measured = [qubit for lane in layout for qubit in map(lane.__getitem__, Wiring.of(self.experiment).measured)]
        readout = {name: rates.copy() for name, rates in device.parameters.readout.items()}
        readout["measure"][measured] = 0
        device = device.with_parameters(replace(device.parameters, readout=readout))
        seed = self.runner.context.seeds.integer(Stream.SHOTS, step, 1)
        history = [(self.runner.decoupled(each), None) for each in circuits[:settings]]
        counts = result_from_samples(Samples(device._sample(history, TRUTH_SHOTS, seed), {}), self.experiment).counts
        traced = self.experiment.space.qubits == 1 and self.experiment.settings.device.hold_time
        info = {"true_detuning_hz": self.describe()["true_detuning_hz"]} if traced else {}
        return replace(result, exact=counts / TRUTH_SHOTS, info=result.info | info)

    def describe(self) -> dict[str, Any]:
        """The true values at the last job, in the sense in which a lane's fit reports them.

        With Z = 1 − 2n, static ZZ inside a lane is the term (χ/4)·ZZ, and shifts each of its qubits by −χ/2.
        """
        chip = self.runner.device_at(self.step).parameters
        detuning = chip.detuning.copy()
        for at in (at for lane in self.couplers for at in lane):
            detuning[list(chip.couplers[at])] -= chip.zz[at] / 2
        facts = {"true_detuning_hz": detuning[np.ravel(self.qubits)].tolist()}
        if self.experiment.space.qubits == 2:
            facts["true_zz_hz"] = [float(chip.zz[at].sum() / 2) for at in self.couplers]
        return facts
