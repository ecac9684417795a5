"""What becomes of an outbreak, by probability theory and by exact simulation.

The public names are those of `__init__.pyi`. Each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
