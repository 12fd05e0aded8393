"""From Brian2 objects to a cached C++ binary, and the process that runs it."""
