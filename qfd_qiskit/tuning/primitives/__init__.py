"""An Estimator and a Sampler that compensate circuits after IBM's client has twirled, folded and decoupled them."""
