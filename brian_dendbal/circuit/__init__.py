"""What the user writes: strings, parameters and parts, and the Config that holds them."""
