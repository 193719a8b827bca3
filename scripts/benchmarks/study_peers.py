"""The baselines for a study's speed: a QuTiP script, and the same evolution and sampling in JAX or dynamiqs.

Each returns CPU seconds per step of one loop. None of them runs a control law, so the comparison favours them.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import qutip
from measuring import seconds

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.plant import series_terms

LOOPS = 500


def cpu_seconds(call: Callable[[], object], tries: int = 3) -> float:
    return seconds(call, tries, time.process_time)


def _inputs(experiment: Experiment, *shape: int) -> np.ndarray:
    """Typical inputs near the target: a small bias, and a probe of a fifth of the bound along one control."""
    bounds = experiment.u_max
    generator = np.random.default_rng(0)
    along = np.eye(len(bounds))[generator.integers(len(bounds), size=shape)]
    return (0.02 * generator.normal(size=(*shape, len(bounds))) + 0.2 * along) * bounds


def qutip_step(experiment: Experiment, circuits: int, steps: int = 10) -> float:
    """One solver call for each circuit, and one binomial sample of its V."""
    plant = experiment.plant
    generator = np.random.default_rng(0)
    drift = qutip.Qobj(plant.drift.constant)
    controls = list(map(qutip.Qobj, plant.controls))
    jumps = list(map(qutip.Qobj, plant.jumps))
    start = qutip.Qobj(plant.initial)
    projector = start.proj()
    inputs = _inputs(experiment, steps, circuits)

    def script() -> None:
        state = projector if jumps else start
        for step in inputs:
            for amplitudes in step:
                hamiltonian = sum((u * control for u, control in zip(amplitudes, controls, strict=True)), drift)
                solve = qutip.mesolve if jumps else qutip.sesolve
                after = solve(hamiltonian, state, [0, plant.tau], *[jumps] * bool(jumps)).final_state
                generator.binomial(1024, min(1.0, abs(qutip.expect(projector, after))))
            state = after

    return cpu_seconds(script) / steps


def _jax() -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def _timed(function: Callable[..., Any], *arguments: Any) -> float:
    compiled = _jax().jit(function)
    compiled(*arguments).block_until_ready()
    return cpu_seconds(lambda: compiled(*arguments).block_until_ready()) / LOOPS


def jax_holds(experiment: Experiment, circuits: int) -> float:
    """The exponential's Taylor series, to 1e-14, with the batch axis first or last, whichever is faster."""
    jnp = _jax().numpy
    plant = experiment.plant
    inputs = _inputs(experiment, LOOPS * circuits)
    drift = -1j * plant.drift.constant - plant.decay
    controls = -1j * plant.controls
    norm = np.linalg.norm(drift + np.tensordot(inputs[:50], controls, 1), 2, axis=(1, 2)).max()
    start = plant.initial @ plant.initial.conj().T if plant.is_open else plant.initial
    terms = series_terms(norm * plant.tau * (1 + plant.is_open), 1e-14)
    jumps = sum(np.kron(jump, jump.conj()) for jump in plant.jumps)

    def batch_last(inputs: Any, states: Any) -> Any:
        generator = drift[..., None] + jnp.einsum("kij,nk->ijn", controls, inputs)
        term = states
        for order in range(1, terms + 1):
            change = sum(generator[:, j, None] * term[j] for j in range(len(drift)))
            if plant.is_open:
                change += change.conj().swapaxes(0, 1) + (jumps @ term.reshape(len(jumps), -1)).reshape(term.shape)
            states += (term := change * (plant.tau / order))
        return states

    def batch_first(inputs: Any, states: Any) -> Any:
        generator = drift + jnp.einsum("kij,nk->nij", controls, inputs)
        term = states
        for order in range(1, terms + 1):
            change = generator @ term
            if plant.is_open:
                change += change.conj().swapaxes(1, 2) + (term.reshape(len(term), -1) @ jumps.T).reshape(term.shape)
            states += (term := change * (plant.tau / order))
        return states

    states = np.repeat(start[None].astype(complex), len(inputs), axis=0)
    return min(_timed(batch_first, inputs, states), _timed(batch_last, inputs, np.moveaxis(states, 0, 2).copy()))


def dynamiqs_holds(experiment: Experiment, circuits: int) -> float:
    jnp = _jax().numpy
    plant = experiment.plant
    import dynamiqs

    dynamiqs.set_precision("double")
    dynamiqs.set_progress_meter(False)

    def holds(inputs: Any) -> Any:
        hamiltonians = plant.drift.constant + jnp.einsum("kij,nk->nij", plant.controls, inputs)
        rest = (plant.initial.astype(complex), jnp.array([0, plant.tau]))
        method = dynamiqs.method.Tsit5(1e-9, 1e-9)
        if plant.is_open:
            return dynamiqs.mesolve(hamiltonians, list(plant.jumps), *rest, method=method).final_state.to_jax()
        return dynamiqs.sesolve(hamiltonians, *rest, method=method).final_state.to_jax()

    return _timed(holds, _inputs(experiment, LOOPS * circuits))


def jax_sampling(probabilities: np.ndarray) -> float:
    """Multinomial sampling from the probabilities (LOOPS, circuits, settings, outcomes) of an actual step."""
    random = _jax().random
    return _timed(lambda key, weights: random.multinomial(key, 1024, weights), random.key(0), probabilities)
