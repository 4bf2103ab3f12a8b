"""Metamodel-assisted bootstrapping (Xie, Barton, Nelson and Wang, 2023), for slow simulators."""
