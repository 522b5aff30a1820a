# `settings` and one option per installed plugin are registered from the code.
defaults:
  - settings
  - _self_
  - density: null
  - converter: null
  - scheme: null
  - reconciler: null
  - scorer: null
  - optimizer: null
  # A site or hierarchy comes after the experiment, so that it can overrule it.
  - experiment: null
  - data: null
  - hierarchy: null
  - override hydra/job_logging: disabled
  - override hydra/hydra_logging: disabled

hydra:
  output_subdir: null
  job:
    chdir: false
