"""A model that a user wrote in Python."""
