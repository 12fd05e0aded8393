"""What a user does with a network, and what comes of it."""
