"""`simulate` and `record`: all protocols side by side in one Brian2 network."""
