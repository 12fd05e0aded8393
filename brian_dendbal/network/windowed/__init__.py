"""The windowed form: weights are held for a window, and then take the sum of their stepwise changes."""
