"""The settings file: its sections, and `load.load_settings` to read it."""
