"""Lenient readers that turn the values in messages and files into checked ones."""
