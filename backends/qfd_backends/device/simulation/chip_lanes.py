"""A run with lanes on a simulated chip: the experiment's disturbance keys, and the true values for its trace."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qfd_backends.device.compilation.assembly import JobResult, result_from_samples
from qfd_backends.device.placement.layout import Layout
from qfd_backends.device.simulation.hidden_errors import given_detunings, given_zz_rates
from qfd_backends.device.simulation.runners import SimulatedRunner
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.errors import warn
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.text import hertz
from qfd_qiskit.physics.static_zz import zeta_from_rate
from qfd_qiskit.plans import DeviceFacts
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
        self.couplers = [[at for at, pair in enumerate(couplers) if set(pair) <= set(lane)] for lane in self.qubits]

    def _apply_disturbance(self) -> None:
        """Replace the chip's own values by those of the keys that are given."""
        given = self.experiment.settings.disturbance
        system = np.ravel(self.qubits)
        sizes = {"detuning": given.detuning_spread, "detuning_walk": given.detuning_walk}
        options: dict[str, Any] = {name: hertz(value) for name, value in sizes.items() if value is not None}
        replaced = [name for name in options if name in (self.runner.settings.chip or {})]
        if replaced:
            key = "detuning_spread" if replaced[0] == "detuning" else replaced[0]
            warn(f"chip.{replaced[0]} has no effect, as disturbance.{key} takes its place")
        self.runner.rebuild(**options, drift=None)
        chip = self.runner.device.parameters
        if given.detuning is not None:
            detuning = chip.detuning.copy()
            if given.detuning_spread is None:
                detuning[system] = 0.0
            detuning[system] += given_detunings(self.experiment)
            options["detuning"] = detuning
        if given.zz is not None:
            rates = chip.zz.copy()
            for couplers, rate in zip(self.couplers, given_zz_rates(self.experiment), strict=True):
                rates[couplers] = rate
            options["zz"] = rates
        self.runner.rebuild(**options)

    def true_bits(self, step: int, pubs: Sequence[Pub], layout: Layout) -> list[np.ndarray]:
        """Further shots of these circuits without readout error, which only a simulation can give."""
        self._place(layout)
        self.step = step
        device = self.runner.device_at(step)
        # A correction's own measurements keep their errors.
        flags = Wiring.of(self.experiment).flags
        measured = [qubit for lane in layout for site, qubit in enumerate(lane) if site not in flags]
        readout = {name: rates.copy() for name, rates in device.parameters.readout.items()}
        readout["measure"][measured] = 0
        device = device.with_parameters(replace(device.parameters, readout=readout))
        seed = self.runner.context.seeds.integer(Stream.SHOTS, step, 1)
        return device._sample([(self.runner.decoupled(pub.circuit), None) for pub in pubs], TRUTH_SHOTS, seed)

    def add_truth(self, result: JobResult, step: int, pubs: Sequence[Pub], layout: Layout) -> JobResult:
        """Add what only a simulation knows to a job's result."""
        history = pubs[: len(self.experiment.observable.settings)]
        samples = Samples(self.true_bits(step, history, layout), {})
        counts = result_from_samples(samples, self.experiment).counts
        traced = self.experiment.space.qubits == 1 and self.experiment.settings.device.hold_time
        info = {"true_detuning_hz": self.describe()["true_detuning_hz"]} if traced else {}
        return replace(result, exact=counts / TRUTH_SHOTS, info=result.info | info)

    def describe(self) -> DeviceFacts:
        """The true values at the last job, in the sense in which a lane's fit reports them.

        With Z = 1 − 2n, static ZZ inside a lane is the term (χ/4)·ZZ, and shifts each of its qubits by −χ/2.
        """
        chip = self.runner.device_at(self.step).parameters
        detuning = chip.detuning.copy()
        for couplers in self.couplers:
            for at in couplers:
                detuning[list(chip.couplers[at])] -= chip.zz[at] / 2
        facts = DeviceFacts(true_detuning_hz=detuning[np.ravel(self.qubits)].tolist())
        if self.experiment.space.qubits == 2:
            rates = np.array([chip.zz[couplers].sum() for couplers in self.couplers])
            facts["true_zz_hz"] = zeta_from_rate(rates).tolist()
        return facts
