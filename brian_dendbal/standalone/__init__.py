"""From Brian2 objects to C++: the package's device, the build cache, and the simulator process."""

from . import device  # noqa: F401  This registers "dendbal_standalone" with Brian2.
