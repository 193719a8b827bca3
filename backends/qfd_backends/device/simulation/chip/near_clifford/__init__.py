"""The engine for wide circuits that are close to a Clifford circuit, with measurement, reset and feed-forward.

``steps`` rewrites a program as Pauli rotations, noise and measurements. ``quarter_turns`` chooses the Clifford circuit
that the rotations deviate from, and ``reference`` runs that circuit once, to find which deviations add as amplitudes.
``kernel`` then carries a Pauli frame for each shot. ``validity`` judges the approximation from the
``relations`` between the rotations, and ``engine`` joins them.

The sum θ of the rotations that lead to one state becomes a Pauli error with the probability sin²(θ/2). The
approximations are these, and ``validity`` estimates the first three:

    - An outcome that is random in the Clifford circuit stays at 50:50, although a rotation by θ would bias it by up to
      θ/2. Two rotations whose product is measured give a bias of up to αβ/2, of which only some cases are simulated.
    - A rotation by γ that anticommutes with two added rotations changes their interference by up to αβγ/2.
    - Rotations that lead to different states are independent. That is exact unless the product of three or more leaves
      the state unchanged, or is measured.
    - Only |1⟩ decays if the qubit's Z is certain or is measured later. Otherwise decay becomes Pauli errors, which is
      right to first order in t/T1.
    - A decay or a flip counts as happening at the start of the qubit's idle time, so the neighbours' ZZ phases in that
      interval are wrong in that shot.

An ``if_test`` may contain only x, rz by about a multiple of π, and delays.
"""
