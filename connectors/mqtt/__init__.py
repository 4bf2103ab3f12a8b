"""MQTT: one connection, a session that outlives connections, a publisher, and an embedded broker."""
