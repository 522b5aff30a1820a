"""The command line: Hydra config to plain settings, then the pipeline."""
