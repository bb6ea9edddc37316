"""Quantum process tomography without state-preparation and measurement (SPAM) errors.

The public names are listed in `__init__.pyi`. Each is imported on first use, which keeps start-up quick.
"""

import lazy_loader

from qptwin._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
