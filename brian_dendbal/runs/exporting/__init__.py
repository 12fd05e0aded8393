"""Ways out of the package: a plain Brian2 script, and Neo's objects."""
