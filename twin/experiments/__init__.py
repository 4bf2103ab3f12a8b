"""Build an experiment from settings, fits and a state, run it, and estimate KPIs from its outputs."""
