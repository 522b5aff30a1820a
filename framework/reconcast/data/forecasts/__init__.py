"""Forecasts made elsewhere, in any layout, to samples and back."""
