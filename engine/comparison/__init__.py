"""Several policies, windows and learners on one source, judged on the same loans."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
