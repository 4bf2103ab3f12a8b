"""Conversion of event logs into snapshots. `formats.py` maps each model to the reader of its log."""
