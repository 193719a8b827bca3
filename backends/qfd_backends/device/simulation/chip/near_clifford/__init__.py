"""The engine for wide circuits that are close to a Clifford circuit, with measurement, reset and feed-forward.

``steps`` rewrites a program as Pauli rotations, noise and measurements. ``quarter_turns`` chooses the Clifford circuit
that the rotations deviate from, and ``reference`` runs that circuit once, to find which deviations add as amplitudes.
``kernel`` then carries a Pauli frame for each shot. ``validity`` judges the approximation from the
``relations`` between the rotations, and ``engine`` joins them.
"""
