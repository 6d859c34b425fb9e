"""Monte Carlo simulation of codes on channels that insert, delete and substitute symbols.

`__init__.pyi` lists the public API, and docs/python.md describes it. Each name loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
