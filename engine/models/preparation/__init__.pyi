from .pipeline import Preparation as Preparation
