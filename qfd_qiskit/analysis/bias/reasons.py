"""The reasons for which a bias is reported without a standard error. Each is a clause that the summary prints.

TOO_SHORT         under 8 steps near the target, or too few for the parameters
WEAK_RESPONSE     a response under 0.1: coherence is lost, or the precession exceeds about 4.5 rad per hold
NEAR_BOUND        the mean input is beyond 85% of its bound
UNOBSERVABLE      as with an X control without Y, or a subspace target
FAST_PRECESSION   over 1 rad per hold with more than two directions, or over 2.7 with a control that rotates a
                  qubit about its target
UNEXPLAINED_V     V is over twice what the fit explains, as for |11⟩ at the target |00⟩ with one-qubit controls
MODEL_MISMATCH    a time-dependent drift, a bath or growing relaxation. About 1% of valid fits fail these tests
"""

TOO_SHORT = "the state was near the target for too few steps"
EXACT = "V is exact, so there is no noise from which to estimate an uncertainty"
WEAK_RESPONSE = "the probes hardly move V, as when coherence is lost or the drift precesses by nearly 2π per hold"
NEAR_BOUND = "it is so near loop.u_max that the probes could not be centred on it"
EXPLORING = "the law was still exploring directions that no probe measures"
UNOBSERVABLE = "a drift can rotate the state's error into directions that no probe measures"
TOO_MANY_DIRECTIONS = "it is fitted for at most {} directions"
FAST_PRECESSION = "the drift precesses the state too far per hold for a fit with these controls (shorten loop.tau)"
UNEXPLAINED_V = "V shows readout error or an error that no probe measures, and the latter can look like a bias"
MODEL_MISMATCH = "no steady drift explains the probes"


class NotReportedError(Exception):
    """The data do not support a standard error for the bias. The message is one of the reasons above."""
