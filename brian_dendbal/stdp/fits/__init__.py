"""`fit`: a rule's constants from measured changes."""
