"""The windowed form: weights stay fixed for a window, and then take the sum of their changes."""
