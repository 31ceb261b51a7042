import numpy as np
import pytest
from matplotlib.figure import Figure

from skrecip import SCORE, MixedSCORE
from skrecip.datasets import make_p1
from skrecip.plot import SimplexDisplay

A = np.pad(make_p1(200, mean_degree=40, groups=4, theta=2.5, random_state=0).toarray(), (0, 2))


@pytest.mark.parametrize("n_clusters", [3, 4])
def test_a_node_is_drawn_at_its_mixture_of_the_vertices(n_clusters):
    fitted = MixedSCORE(n_clusters, random_state=0).fit(A)
    ax = SimplexDisplay.from_estimator(fitted, ax=Figure().subplots()).ax_
    vertices = ax.patches[0].get_xy()[:n_clusters]
    np.testing.assert_allclose(
        ax.collections[0].get_offsets(), fitted.memberships_[:200] @ vertices
    )
    assert ax.texts[0].get_text() == f"community 0\n({np.sum(fitted.labels_ == 0)})"


def test_two_communities_make_a_histogram():
    fitted = MixedSCORE(2, random_state=0).fit(A)
    ax = SimplexDisplay.from_estimator(fitted, ax=Figure().subplots()).ax_
    drawn = [bars.datavalues.sum() for bars in ax.containers]
    assert drawn == np.bincount(fitted.labels_[:200]).tolist()


@pytest.mark.parametrize("clusterer", [MixedSCORE(3), SCORE(3).fit(A), MixedSCORE(1).fit(A)])
def test_a_clusterer_without_mixed_memberships_is_refused(clusterer):
    with pytest.raises(ValueError, match="at least two communities"):
        SimplexDisplay.from_estimator(clusterer)
