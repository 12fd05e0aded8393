"""From files and objects to arrays."""
