"""Split, select models, simulate, reconcile, score."""
