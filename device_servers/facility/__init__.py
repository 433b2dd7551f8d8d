"""Tools around the servers: registration, settings snapshots, probing and the demo."""
