"""The bias and its standard error, fitted after a run to one loop's estimates of V.

``estimate.estimate_bias`` runs the stages in this order. docs/concepts/uncertainties.md outlines the method.

coordinates      which combinations of inputs are identifiable, and coordinates z for the state's error
noise            the variance of each estimate of V
response         the measured sensitivity of V to a rotation
window           the steps in which the gradient of V is linear in z
model, fit       a linear state-space model of those steps, and its least-squares fit
precession       the global search over the precession of z under the drift
model_selection  score tests for a time-varying bias
nonlinearity     the linearisation error, from exact rotations, for one qubit
validation       goodness-of-fit tests, and the limits of the model
posterior        the estimate for two directions, marginalised over the precession angle
moments          the estimate for more directions, by the method of moments

Shapes use N steps, m controls, p pairs of probes per step, r identifiable directions and P parameters.
"""
