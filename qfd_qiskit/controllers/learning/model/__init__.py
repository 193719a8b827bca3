"""The parametric model V(u; θ) that the law fits and plans with."""
