"""The ``learning`` law. Inside it, inputs are shares of their bounds, and drifts are radians a hold."""
