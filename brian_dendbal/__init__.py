"""Brian2 models of representation learning by local dendritic balance (Mikulasch, Rudelt and Priesemann).

The public names are loaded on first use, because Brian2 is slow to import and `dendbal --help` does without it.
__init__.pyi lists them, with the module of each.
"""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec

import lazy_loader
from wrapt import register_post_import_hook

if find_spec("fcntl") is None:
    raise ImportError("brian_dendbal needs Linux or macOS. On Windows, install and run it within WSL.")

__version__ = version("brian_dendbal")

# The device "dendbal_standalone" is registered as soon as Brian2 has been imported, before or after this package.
register_post_import_hook(lambda brian2: import_module(".standalone", __name__), "brian2")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
