"""From measured V to the posterior of the model's parameters. ``estimator`` runs the stages."""
