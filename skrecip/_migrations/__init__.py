"""Converts the pickles of formats 1 to 4, which name internal classes, to the current objects.

`_modules` lets pickle import the classes that have moved, and gives it placeholders for those that
are gone. `Storable.__setstate__` then passes a state without a schema version to `_objects`, which
builds today's results from the placeholders' numbers. Importing this package loads only `_modules`.
"""

from skrecip._migrations._modules import install_finder

__all__ = ["install_finder"]
