"""What the reconcilers that minimise validation CRPS share."""
