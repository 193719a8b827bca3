"""A noise model with variations. Its defaults are those of the stored run noise-format-2."""

from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, thermal_relaxation_error

RELAXING = thermal_relaxation_error(50, 40, 1)
PAIR = RELAXING.tensor(depolarizing_error(0.01, 1))


def noise(single=RELAXING, pair=PAIR, qubits=(0, 1), misread=0.02, basis=None):
    model = NoiseModel(basis)
    model.add_all_qubit_quantum_error(single, ["sx"])
    model.add_quantum_error(pair, "cx", qubits)
    model.add_readout_error(ReadoutError([[1 - misread, misread], [0.1, 0.9]]), [0])
    return model
