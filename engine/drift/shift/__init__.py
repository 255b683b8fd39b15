"""Two-sample tests for dataset shift, after Rabanser, Günnemann and Lipton (2019), "Failing Loudly"."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
