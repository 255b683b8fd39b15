"""The one table reader: CSV, TSV, Excel, JSON Lines, Parquet and data frames, as people save them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
