"""Wide runs on Aer, which evolves a stored state by one hold at a time. Shots are drawn from the states it returns."""
