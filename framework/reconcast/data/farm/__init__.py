"""Sheets of measurements and weather to one clean, regular data set."""
