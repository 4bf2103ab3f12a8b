"""Poisson arrivals with a profile in local time, and a level that may wander around it."""
