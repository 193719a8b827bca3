"""The ``learning`` law: Bayesian system identification in a loop with open-loop optimal control.

``model``: V(u; θ), the expected measurement after a sequence u for parameters θ, and the prior on θ.
``experiment_design``: the probes that are expected to tell most about θ.
``estimation``: the posterior of θ, by a multi-start MAP fit until it has one mode, and then by Kalman filters.
``planning``: the sequence that minimises V(u; θ̂), and the test that it must pass before it is adopted.
``law``: the controller that runs these stages.

Inside this package, inputs are fractions of their bounds, and drifts are in radians per hold. Shapes use B for loops,
K for parameters, J for jobs, C for sequences in a job, N for holds, m for controls, d for the dimension, and L for the
lengths that probes may have.
"""
