"""Finds every class of a kind in the source, so that a new one gets its kind's checks without being listed."""

import inspect
import pkgutil
from importlib import import_module

import pytest


def classes(package):
    """The public classes defined in a package and below it."""
    root = import_module(package)
    names = [package, *(each.name for each in pkgutil.walk_packages(getattr(root, "__path__", []), f"{package}."))]
    return [
        value
        for name in names
        for value in vars(import_module(name)).values()
        if inspect.isclass(value) and value.__module__ == name and not value.__name__.startswith("_")
    ]


def _unfinished(kind):
    """Abstract, or a base of other classes that leaves a method to them by raising NotImplementedError."""
    methods = [method for _, method in inspect.getmembers_static(kind, inspect.isfunction)]
    own = [method for method in methods if not method.__module__.startswith("sklearn")]
    leaves_one = any(method.__code__.co_names == ("NotImplementedError",) for method in own)
    return inspect.isabstract(kind) or (leaves_one and bool(kind.__subclasses__()))


def implementers(kind, *packages):
    """The concrete classes that derive from `kind` or, if it is a protocol, have all its methods."""
    methods = [name for name, value in vars(kind).items() if inspect.isfunction(value) and not name.startswith("_")]

    def fits(each):
        if _unfinished(each) or getattr(each, "_is_protocol", False) or each is kind:
            return False
        if getattr(kind, "_is_protocol", False):
            return all(callable(getattr(each, name, None)) for name in methods)
        return issubclass(each, kind)

    found = {each for package in packages for each in classes(package) if fits(each)}
    assert found, f"No {kind.__name__} was found in {packages}."
    return sorted(found, key=lambda each: each.__name__)


def each_of(argument, found):
    """Run a test once for each class."""
    return pytest.mark.parametrize(argument, found, ids=lambda each: each.__name__)


def policies():
    return implementers(import_module("policies").Policy, "policies")


def learners():
    """Those that work on a matrix. The scorecard has checks of its own, and `Estimator` wraps a user's."""
    found = implementers(import_module("engine.models.learners.method").Method, "engine.models")
    return [each for each in found if hasattr(each, "name")]


def ensembles():
    found = implementers(import_module("engine.models.ensembles.per_loan").PerLoanEnsemble, "engine.models")
    return [each for each in found if hasattr(each, "predict")]


def splitters():
    return implementers(import_module("engine.stats.splitters.base").Splitter, "engine.stats")
