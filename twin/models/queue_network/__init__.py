"""A network of stations, such as a production line."""
