"""The survey of a log that `twin init --from` makes: from its headers and values to a twin's settings."""
