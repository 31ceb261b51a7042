"""Convert `groups` and `adjust_for`, in any accepted form, to a group code for each node."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skrecip._runtime import format_values, truncate_text
from skrecip.network._arcs import IndexArray, encode_pairs
from skrecip.network._labels import as_index
from skrecip.network._network import Network
from skrecip.network._node_values import align_node_values, index_by_node

NO_LABEL = "(no label)"


class Groups(NamedTuple):
    """Each node's group code, the group names, and the attributes that define the groups."""

    codes: IndexArray
    names: pd.Index
    attributes: tuple[str, ...]
    n_unlabelled: int


def encode_groups(
    network: Network, groups: Any, name: str = "`groups=`"
) -> tuple[IndexArray, pd.Index]:
    """Return each node's group code (-1 without a label) and the names, sorted if comparable."""
    if isinstance(groups, str):
        if groups not in network.node_attributes:
            present = format_values(network.node_attributes, 20) or "none"
            raise ValueError(
                f"The nodes have no attribute '{truncate_text(groups)}'; they have {present}. Name "
                "one of those, or give the labels themselves."
            )
        labels = network.node_attributes[groups]
    else:
        labels = align_node_values(groups, network, name)
    codes, distinct = pd.factorize(labels.to_numpy(object))
    names = as_index(distinct.tolist(), name)
    if not len(names):
        raise ValueError("No node has a group: every label is missing. Check the labels.")
    if names.inferred_type.startswith("mixed"):
        return codes, names.rename("group")
    order = names.argsort()
    codes[codes >= 0] = order.argsort()[codes[codes >= 0]]
    return codes, names[order].rename("group")


def build_adjustment_groups(
    network: Network, adjust_for: Any, name: str = "`adjust_for=`"
) -> Groups | None:
    """Cross the labellings in `adjust_for`. The nodes without a label form a group."""
    if adjust_for is None or isinstance(adjust_for, Groups):
        return adjust_for
    if hasattr(adjust_for, "fit_predict"):
        raise ValueError(
            f"{name} takes known groups, not a clusterer: groups found from the same ties "
            "bias rho downward. Use `find_communities=True`, which cross-fits them."
        )
    combined = None
    for attribute, labels in _list_labellings(network, adjust_for, name):
        codes, names = encode_groups(network, labels, name)
        if n_unlabelled := int(np.count_nonzero(codes < 0)):
            codes = np.where(codes < 0, len(names), codes)
            names = names.astype(object).insert(len(names), NO_LABEL)
        groups = Groups(codes, names, () if attribute is None else (str(attribute),), n_unlabelled)
        combined = cross_groups(combined, groups)
    return combined


def cross_groups(first: Groups | None, second: Groups) -> Groups:
    """Return the intersections of two groupings."""
    if first is None:
        return second
    representatives = np.unique(first.codes, return_index=True)[1]
    if (second.codes == second.codes[representatives][first.codes]).all():
        return first  # it is nested in `second`
    pairs, codes = np.unique(
        encode_pairs(first.codes, second.codes, len(second.names)), return_inverse=True
    )
    left, right = np.divmod(pairs, len(second.names))
    names = [f"{a}, {b}" for a, b in zip(first.names[left], second.names[right], strict=True)]
    is_unlabelled = np.array([NO_LABEL in name for name in names])
    are_named = first.attributes and second.attributes
    attributes = (*first.attributes, *second.attributes) if are_named else ()
    return Groups(codes, pd.Index(names, name="group"), attributes, int(is_unlabelled[codes].sum()))


def _list_labellings(network: Network, adjust_for: Any, name: str) -> list[tuple[Any, Any]]:
    """Return each labelling in `adjust_for` as (name or None, labels)."""
    if isinstance(adjust_for, pd.DataFrame):
        if not adjust_for.shape[1]:
            raise ValueError(f"{name} is a table with no column. Give one of labels.")
        return list(index_by_node(adjust_for, network.nodes, drop=True).items())
    if isinstance(adjust_for, str):
        return [(adjust_for, adjust_for)]
    if isinstance(adjust_for, list | tuple) and adjust_for:
        are_names = all(isinstance(item, str) for item in adjust_for)
        # scikit-learn splits a name into characters if its length is the number of nodes.
        joined = "".join(adjust_for) if are_names else ""
        if len(joined) == len(adjust_for) == network.n_nodes and joined in network.node_attributes:
            return [(joined, joined)]
        # Text that is not one label per node can only be meant as names, perhaps misspelt.
        known = [item in network.node_attributes for item in adjust_for] if are_names else [False]
        if all(known) or (any(known) and len(adjust_for) != network.n_nodes):
            return [(item, item) for item in adjust_for]
    return [(adjust_for.name if isinstance(adjust_for, pd.Series) else None, adjust_for)]
