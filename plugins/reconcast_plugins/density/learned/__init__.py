"""Density models that learn quantiles from features: `boosted` and `neural`."""
