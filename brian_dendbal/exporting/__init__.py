"""Ways for networks and spikes to leave the package: as a plain Brian2 script, and as Neo objects."""
