"""The report's figures and the forecast's chart."""
