"""The schemas of the settings file's sections."""
