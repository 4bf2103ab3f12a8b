"""A small MQTT broker for 3.1, 3.1.1 and 5 clients, which keeps everything in memory."""
