"""Simulation models. `catalog.py` maps each `model` setting to its class."""
