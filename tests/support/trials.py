"""A cache of the verdict's trial simulations.

The verdict on a short run simulates 300 steps, which takes longer than the run. Hundreds of tests run the same few
examples, and a trial has a fixed seed, so each process needs to simulate it only once.
"""

import pickle
from dataclasses import replace
from types import SimpleNamespace

from qfd_qiskit.diagnosis.trial import _simulate_costs

_costs = {}


def cached_costs(experiment, law, *arguments):
    """``_simulate_costs``, which is given only what is in the cache's key, and so cannot depend on anything else."""
    plant = experiment.plant
    inputs = SimpleNamespace(
        plant=replace(plant, drift=replace(plant.drift, seed=0)),  # a trial's drift is constant, so it draws nothing
        problem=experiment.problem,
        u_max=experiment.u_max,
        target=replace(experiment.target, known_preparation=None),
        observable=SimpleNamespace(cost=experiment.observable.cost),
        settings=SimpleNamespace(
            disturbance=SimpleNamespace(bounded_error=experiment.settings.disturbance.bounded_error)
        ),
        law_options={law: experiment.law_options(law)}.get,
    )
    key = pickle.dumps((inputs, law, arguments))
    if key not in _costs:
        _costs[key] = _simulate_costs(inputs, law, *arguments)
    return _costs[key].copy()
