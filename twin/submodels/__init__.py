"""The fitted parts of a simulation: fit, resample, sample. `kinds.py` maps each `kind` to its class."""
