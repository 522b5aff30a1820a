"""Coherent probabilistic forecasts at every resolution."""
