"""The GARCH families: a baseline, a filter for the mean, one for the variance, and innovations."""
