"""A sparse p1 network of any size, drawn into Parquet files one at a time.

Give each ordered pair a Poisson number of one-way dyads with mean μ_i·ν_j, and each unordered pair
a Poisson number of mutual ones with mean e^ρ·μ_i·ν_i·μ_j·ν_j. Where no pair is drawn twice, that is
the p1 model exactly; some tens of pairs are, whatever the size. A sum of Poisson draws is one too,
so the files are independent. A node's effects are those of its id modulo 1,000, and need no table.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from joblib import Parallel, delayed

_N_KINDS = 1_000
_MEAN_DEGREE = 10
_SHARE_RETURNED = 0.2
_ROWS_PER_FILE = 2_000_000

_EFFECTS = np.random.default_rng(0)
_SENDING = np.exp(_EFFECTS.normal(0, 1, _N_KINDS))  # the paper's α and β
_RECEIVING = np.exp(_EFFECTS.uniform(-1, 1, _N_KINDS))


@dataclass(frozen=True)
class LargeNetwork:
    """About `n_arcs` arcs, ten for each node, of which a fifth are returned."""

    n_arcs: int

    @property
    def n_files(self) -> int:
        return max(math.ceil(self.n_arcs / _ROWS_PER_FILE), 2)

    @property
    def nodes_per_kind(self) -> int:
        return max(self.n_arcs // _MEAN_DEGREE // _N_KINDS, 1)

    @property
    def rho(self) -> float:
        """The value at which e^ρ·(Σμν)² arcs are in mutual dyads, if Σμ·Σν are in one-way ones."""
        mutual, one_way = _SHARE_RETURNED * self.n_arcs, (1 - _SHARE_RETURNED) * self.n_arcs
        overlap = _SENDING @ _RECEIVING / (_SENDING.sum() * _RECEIVING.sum() * self.nodes_per_kind)
        return math.log(mutual / (one_way * overlap) ** 2)

    def write(self, directory: Path) -> None:
        """Write the files that the directory lacks."""
        directory.mkdir(parents=True, exist_ok=True)
        Parallel(-1, prefer="threads")(
            delayed(self._write)(directory, k) for k in range(self.n_files)
        )

    def _write(self, directory: Path, number: int) -> None:
        path, temporary = directory / f"part-{number:05}.parquet", directory / f"_part-{number:05}"
        if path.exists():
            return
        one_way = self._dyads(0, number, 1 - _SHARE_RETURNED, _SENDING, _RECEIVING)
        # The two arcs of a mutual dyad go to different files, as they would in a real table.
        both = _SENDING * _RECEIVING
        sent, returned = (
            self._dyads(1, k % self.n_files, _SHARE_RETURNED / 2, both, both)
            for k in (number, number + 1)
        )
        source, target = np.hstack([one_way, sent, returned[::-1]])
        pq.write_table(
            pa.table({"source": source, "target": target}), temporary, use_dictionary=False
        )
        temporary.replace(path)

    def _dyads(self, stream: int, number: int, share: float, *weights: np.ndarray) -> np.ndarray:
        """One file's draws, whose two ends each have a kind with chances as the weights."""
        rng = np.random.default_rng([self.n_arcs, stream, number])
        size = rng.poisson(share * self.n_arcs / self.n_files)
        ends = rng.integers(0, self.nodes_per_kind, (2, size)) * _N_KINDS
        for end, weight in zip(ends, weights, strict=True):
            chances = weight / weight.sum()
            kinds = np.arange(_N_KINDS, dtype=np.int16).repeat(rng.multinomial(size, chances))
            rng.shuffle(kinds)
            end += kinds
        return ends
