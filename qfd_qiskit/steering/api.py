"""The function that starts a steering."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qfd_qiskit.jobs.options import Confirm, Folder, Options
from qfd_qiskit.paths import folder_path
from qfd_qiskit.steering.description import Steering
from qfd_qiskit.steering.records import Objective
from qfd_qiskit.steering.result import SteeringResult


def steer(
    circuit: Any,
    backend: Any = None,
    out: Folder | None = None,
    *,
    checks: Sequence[Any] | None = None,
    observable: Any = None,
    target: Any = None,
    cost: Callable[[np.ndarray], Any] | None = None,
    initial: Any = None,
    mask: Any = None,
    probe: Any = None,
    objective: Objective = "final",
    law: str | None = None,
    distance: int | None = None,
    rounds: int | None = None,
    decouple: bool | None = None,
    steps: int | None = None,
    shots_per_job: int | None = None,
    seed: int | None = None,
    layout: Any = None,
    noise_model: Any = None,
    drift: str | Mapping[Any, str] | None = None,
    max_qpu_seconds: float | None = None,
    max_resource_units: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    confirm: Confirm = False,
    callback: Callable[[Any], object] | None = None,
    status: Callable[[str], None] | None = None,
    overwrite: bool = False,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> SteeringResult:
    """Lower V by feedback on a circuit's parameters, with no model of the errors.

    Each job probes all the inputs at once, and each input learns from the checks that it can reach. The last job
    compares the result with the initial values. A circuit without free parameters gets virtual Z angles as its inputs.

    V is given by one of ``checks``, ``observable``, ``target`` and ``cost``. With none, it is the detection rate of a
    Stim circuit, or the mean failure rate of the stabilizers of a Clifford circuit that does not measure.

    Args:
        circuit: A ``QuantumCircuit``, a ``stim.Circuit``, OpenQASM, the path of an OpenQASM, QPY or Stim file, or
            "repetition" or "surface". Or a list of circuits that share parameters by name, for which V is the mean.
        backend: A backend name, which may be "aer", or a Qiskit ``BackendV2``. The default is "sim_boston", and
            "sim_square" for "surface".
        out: The folder for the journal and the results. Without it, nothing is written.
        checks: Lists of classical bits. A check fails if its parity differs from the ideal Clifford circuit's at the
            initial values, and in any other circuit if it is odd. With a list of circuits, a list for each.
        observable: A ``SparsePauliOp``, whose expectation value is V. With a list of circuits, also one for each.
        target: A ``Gate`` or a unitary that the circuit should equal, or a state that it should prepare: a vector, a
            label such as "0+", a ``StabilizerState``, or a circuit that prepares it.
        cost: A function from the bits, an array (shots, classical bits), to one value for each shot, or to a row of
            values whose sum is V. It is first tried on random bits.
        initial: The starting values, in the order of ``circuit.parameters`` or by name. The default is 0. To go on
            from an earlier steering on the same qubits, give its ``values``.
        mask: (checks, inputs), nonzero where the input can change the check. By default it is worked out.
        probe: A first guess of a useful step, in the same forms as ``initial``. The default is 0.2.
        objective: "final" seeks the best values at the end. "running" seeks the lowest mean V over all shots, probes
            included, for a computation that goes on meanwhile.
        law: "local", the default, or a baseline to compare it with: "spsa" or "policy-gradient". Those take the
            settings ``rate``, ``probe``, ``momentum`` and ``sets``, as in "spsa(rate=0.4, probe=0.1)".
        distance: The distance of "repetition" or "surface". The default is 3.
        rounds: Their rounds of syndrome measurement. The default is the distance.
        decouple: Whether to put two X pulses in each long idle time. The default is True only for the built-in codes.
        steps: The number of jobs of feedback, after which one more compares. The default is 10.
        shots_per_job: The shots of all circuits of a job together. The default is 8192, or the fewest that it needs.
        seed: The master seed, for the probes, the transpiler, a simulator's shots and the chip of a ``sim_`` backend.
        layout: The physical qubit for each qubit of a circuit that has no layout.
        noise_model: An Aer ``NoiseModel``, for the "aer" backend.
        drift: An offset that is added to the inputs, unknown to the law, as an expression in ``job`` such as
            "0.1*sin(job/4) + 0.01*walk(job)". One for all inputs, each with its own random walk, or one by name.
        max_qpu_seconds: A cap on the total QPU seconds, across resumes.
        max_resource_units: A cap on the total resource units that IBM bills.
        overrides: Keys of ``[device]``, as in ``{"interval": "10 min"}``.
        confirm: True allows paid jobs. A function is called with the plan, and returns whether to send them.
        callback: A function that is called after each job, with an object that has ``step``, ``last`` and ``V_hat``. It
            stops the steering by returning True.
        status: A function that is called with status messages, such as a job's place in a queue.
        overwrite: Whether to replace results that are already in ``out``.
        report: Whether to write the figures and report.html to ``out``.
        figures: The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi: The resolution of the figures, from 50 to 1200.

    Returns:
        The values, the circuit with them, and the measurements. If the initial values measured better in the last job,
            those are returned.

    Raises:
        InputError: If the circuit, V or an option is invalid, the circuit does not fit the device, paid jobs are not
            confirmed, or ``out`` contains results and ``overwrite`` is false. Nothing has then been written or paid.
            Also if ``cost`` fails on a job's bits. A resume with a corrected function collects that job again.
        BackendError: If a job cannot be run or read. The finished steps stay in the journal.
        StorageError: If ``out`` is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> from qiskit.circuit.library import real_amplitudes
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> energy = SparsePauliOp(["ZZ", "XI", "IX"], [-1, -1, -1])
        >>> result = qfd.steer(real_amplitudes(2, reps=1), "aer", observable=energy, initial=0.3, steps=8, seed=1)
        >>> result.summary["verdict"], result.summary["V_after"]["value"] < -2
        ('improved', True)
    """
    folder = None if out is None else folder_path(out)
    options = Options(folder, confirm, callback, status, overwrite, report, figures, dpi)
    steering = Steering(
        circuit,
        backend,
        checks=checks,
        observable=observable,
        target=target,
        cost=cost,
        initial=initial,
        mask=mask,
        probe=probe,
        objective=objective,
        law=law,
        distance=distance,
        rounds=rounds,
        decouple=decouple,
        steps=steps,
        shots_per_job=shots_per_job,
        seed=seed,
        layout=layout,
        noise_model=noise_model,
        drift=drift,
        max_qpu_seconds=max_qpu_seconds,
        max_resource_units=max_resource_units,
        overrides=overrides,
    )
    return steering.run(options)
