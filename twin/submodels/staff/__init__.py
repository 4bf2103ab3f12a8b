"""Submodels of a contact centre's people: time away, speed and skills, comings and goings, adherence."""
