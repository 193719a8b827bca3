"""Running the programs into which IBM's client turns the calls of its Estimator and Sampler."""
