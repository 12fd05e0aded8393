"""Where images come from: file readers, and the stream that a network sees."""
