"""Distributions of a duration, fitted to observations that may be censored."""
