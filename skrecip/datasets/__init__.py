"""Networks and logs drawn from the p1 model, and weighted networks from the social relations model.

They have a known ρ or r, so they serve to try the package and to check its claims.
"""

from skrecip.datasets._dyadic import make_log, make_weighted
from skrecip.datasets._p1 import make_p1, make_rewired

__all__ = ["make_log", "make_p1", "make_rewired", "make_weighted"]
