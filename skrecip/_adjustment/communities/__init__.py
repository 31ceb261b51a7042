"""Adjust ρ for communities that are not known. Importing this package loads Numba.

`search_communities` estimates ρ within cross-fitted Louvain clusters at doubling resolutions,
measures the bias that remains at each, and blends them. It reads the network as blocks of dyads, so
the same code serves a network in memory and one that is streamed from shards.
"""

from skrecip._adjustment.communities._blend import measure_hierarchy_allowance
from skrecip._adjustment.communities._network import cluster_for_display, search_networks
from skrecip._adjustment.communities._search import search_communities
from skrecip._adjustment.communities._splits import CommunityStrata
