"""Measurements. Run one with `python -m benchmarks.NAME`; docs/background/benchmarks.md has the figures."""
