"""The reasons for which a bias is reported without a standard error. Each is a clause that the summary prints."""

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
