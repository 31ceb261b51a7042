"""Two reversible Markov chains on the networks with given in- and out-degrees.

A step of either picks two arcs of one block, a → b and c → d.

The Metropolis chain has the stationary distribution exp(ρ · mutual dyads): the p1 model given the
degrees. If the arcs share no node, it proposes a → d and c → b. If b is c, as it can be only inside
a group, and they lie on a one-way triangle, it proposes to reverse that, without which some
networks cannot be reached. Both proposals are symmetric.

The uniform chain also preserves the number of mutual dyads. With the degrees, that is sufficient
for the p1 model, which therefore makes all such networks equally likely. It moves ties into null
dyads:

    both one-way   a → b, c → d          become   a → d, c → b
    both mutual    a ↔ b, c ↔ d          become   a ↔ d, c ↔ b
    one of each    a ↔ b, c → d → y      become   a ↔ d, c → b → y

The last move picks y among the arcs of d and is undone by a pick among those of b, so it is
accepted with the ratio of their out-degrees.

In a large network a step mostly waits for memory. So each random number is then drawn `LOOKAHEAD`
draws before its use, to prefetch what its step may read. The chain itself is the same.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skrecip._runtime import inlined, kernel
from skrecip.counts import prefetch
from skrecip.network import Arcs, FloatArray, IndexArray
from skrecip.resampling._layout import BlockLayout

MIN_STEPS = 2_000  # a shorter run would save little beside the cost of starting it
MAX_BITS = 2**29  # 64 MB for each running chain
MAX_BITS_PER_ARC = 8_000  # past this, clearing the matrix would cost more than the steps
MIN_PREFETCHED_NODES = 4_000  # with fewer, the CPU caches hold enough of the state
LOOKAHEAD = 32
# A sweep is one step per arc. This bounds the time where mutual dyads rarely break; the exact test
# reports a diagnostic if it is too low.
MAX_METROPOLIS_SWEEPS = 150
# Six feasible moves per arc leave almost no arc unmoved. A dense network gets ten times the steps.
UNIFORM_MOVES_PER_ARC = 6
MAX_UNIFORM_SWEEPS = 60
MAX_REWIRING_STEPS = 5 * 10**9  # a few minutes
MAX_RHO_STEP = 1.5  # of a root search; a run says little about the distribution further away


class ChainState(NamedTuple):
    """CSR rows that are not sorted, their blocks, and the next random numbers."""

    indptr: IndexArray
    tails: IndexArray
    heads: IndexArray
    bits: IndexArray  # the adjacency matrix; if empty, a row is searched instead
    blocks: IndexArray
    offsets: IndexArray
    uniforms: FloatArray  # a ring buffer; empty if nothing is prefetched
    draw_count: IndexArray  # one element, which indexes the ring buffer


class MetropolisRun(NamedTuple):
    """The final state of a run, and what it did to the number of mutual dyads."""

    heads: IndexArray
    gain: int
    n_changes: int
    could_change: bool  # whether any proposal would have changed that number
    visits: IndexArray  # steps spent at each gain, from minus the number of arcs; empty by default


def choose_step_count(layout: BlockLayout, rho: float) -> int:
    """Return a run length that depends only on the degrees and `rho`, as a valid p-value needs."""
    sweeps = min(_estimate_mixing_sweeps(layout, math.exp(min(rho, 10))), MAX_METROPOLIS_SWEEPS)
    return max(MIN_STEPS, math.ceil(len(layout.tails) * sweeps))


def _estimate_mixing_sweeps(layout: BlockLayout, odds: float) -> float:
    # A step needs two vacant arcs, and breaks a mutual dyad only once in e^ρ proposals.
    return (4 + odds) / layout.vacancy_rate**2


def run_metropolis_chain(
    layout: BlockLayout,
    heads: IndexArray,
    rho: float,
    n_steps: int,
    rng: np.random.Generator,
    *,
    count_visits: bool = False,
) -> MetropolisRun:
    """Run the Metropolis chain from `heads`, which is not modified."""
    n_steps = n_steps if len(heads) else 0
    acceptance = np.exp(np.minimum(rho * np.arange(-2, 3), 0))
    visits = np.zeros(2 * len(heads) + 1 if count_visits else 0, np.int64)
    state = _build_state(layout, heads, rng)
    gain, n_changes, could_change = _run_metropolis(state, acceptance, visits, n_steps, rng)
    _rewind_generator(state, rng)
    return MetropolisRun(state.heads, gain, n_changes, could_change, visits)


def run_uniform_chain(
    layout: BlockLayout, heads: IndexArray, rng: np.random.Generator
) -> IndexArray:
    """Return the state after a run of the uniform chain. It puts no tie in an unobserved dyad."""
    unobserved = layout.unobserved_arcs
    # A move needs two null dyads, that is, four vacant arcs.
    sweeps = min(UNIFORM_MOVES_PER_ARC / layout.vacancy_rate**4, MAX_UNIFORM_SWEEPS)
    n_steps = max(MIN_STEPS, math.ceil(len(heads) * sweeps)) if len(heads) else 0
    state = _build_state(layout, heads, rng)
    _run_uniform(state, unobserved.indptr, unobserved.heads, n_steps, rng)
    _rewind_generator(state, rng)
    return state.heads


def rewire_arcs(arcs: Arcs, rho: float | None, rng: np.random.Generator) -> Arcs:
    """Draw arcs with the same degrees, at `rho`; for None, with the same number of mutual dyads."""
    layout, heads = BlockLayout.from_arcs(arcs), arcs.heads
    if rho is not None:
        if len(arcs.unobserved):
            raise ValueError(
                f"Rewiring to a given rho needs every dyad to be observed; "
                f"{len(arcs.unobserved):,} are not. Leave out `rho=` to keep the mutual dyad count."
            )
        # Only the number of mutual dyads must reach equilibrium, since the uniform chain follows.
        # However large ρ is, that takes no longer than proposing every pair of arcs a few times.
        odds = math.exp(min(rho, math.log(len(heads) + 1)))
        n_steps = max(MIN_STEPS, math.ceil(3 * len(heads) * _estimate_mixing_sweeps(layout, odds)))
        if n_steps > MAX_REWIRING_STEPS:
            raise ValueError(
                f"Rewiring {len(heads):,} arcs to rho={rho:g} needs {n_steps:.1e} steps, over the "
                f"limit of {MAX_REWIRING_STEPS:.0e}. Lower `rho=`, or leave it out."
            )
        heads = run_metropolis_chain(layout, heads, rho, n_steps, rng).heads
    rewired = layout.decode_state(run_uniform_chain(layout, heads, rng), arcs.n_nodes)
    return replace(rewired, absent=arcs.absent, unobserved=arcs.unobserved)


def _build_state(layout: BlockLayout, heads: IndexArray, rng: np.random.Generator) -> ChainState:
    """Return a state with a copy of `heads`, whose bits the kernel fills."""
    indptr, n_nodes = layout.arcs.indptr, layout.arcs.n_nodes
    is_dense = n_nodes**2 <= min(MAX_BITS, MAX_BITS_PER_ARC * len(heads))
    bits = np.zeros(n_nodes**2 // 8 + 1 if is_dense else 0, np.uint8)
    uniforms = rng.random(LOOKAHEAD) if n_nodes >= MIN_PREFETCHED_NODES else np.empty(0)
    blocks, offsets, count = layout.blocks, layout.offsets, np.zeros(1, np.int64)
    return ChainState(indptr, layout.tails, heads.copy(), bits, blocks, offsets, uniforms, count)


def _rewind_generator(state: ChainState, rng: np.random.Generator) -> None:
    """Return the numbers that are left in the ring buffer to `rng`."""
    if len(state.uniforms):
        rng.bit_generator.advance(-LOOKAHEAD)  # type: ignore[attr-defined]


@inlined
def _draw_uniform(state: ChainState, rng: np.random.Generator) -> float:
    """Return the next number of `rng`, by way of the ring buffer if there is one."""
    if not len(state.uniforms):
        return rng.random()
    index = state.draw_count[0] % LOOKAHEAD
    uniform, state.uniforms[index] = state.uniforms[index], rng.random()
    state.draw_count[0] += 1
    _prefetch_steps(state, index)
    return float(uniform)


@inlined
def _prefetch_steps(state: ChainState, index: int) -> None:
    """Prefetch for three later steps, each one level of indirection further.

    Steps differ in how many numbers they draw, so any number may be the first of a step.
    """
    indptr, tails, heads, bits = state.indptr, state.tails, state.heads, state.bits

    def peek(distance: int) -> float:
        return float(state.uniforms[(index + distance) % LOOKAHEAD])

    first = int(peek(24) * len(heads))
    prefetch(tails, first)
    prefetch(heads, first)
    first, second = _pick_arcs(state, peek(16), peek(17))
    a, b, c, d = tails[first], heads[first], tails[second], heads[second]
    if len(bits):
        for tail, head in (a, b), (b, a), (a, d), (d, a), (c, b), (b, c):
            prefetch(bits, _locate_bit(state, tail, head) >> 3)
    else:
        first = int(peek(8) * len(heads))
        for node, earlier_node in (a, tails[first]), (b, heads[first]):
            prefetch(indptr, node)
            prefetch(heads, indptr[earlier_node])


@inlined
def _pick_arcs(state: ChainState, quantile: float, block_quantile: float) -> tuple[int, int]:
    """Return the arc at `quantile` of all arcs, and the arc at `block_quantile` of its block."""
    first, offsets = int(quantile * len(state.heads)), state.offsets
    block = state.blocks[state.tails[first]] if len(offsets) > 2 else 0  # one block needs no lookup
    return first, offsets[block] + int(block_quantile * (offsets[block + 1] - offsets[block]))


@inlined
def _find_arc(indptr: IndexArray, heads: IndexArray, tail: int, head: int) -> int:
    """Return the index of an arc, or -1. Unsigned indices skip the test for negative ones."""
    for index in range(np.uint64(indptr[tail]), np.uint64(indptr[tail + 1])):
        if heads[index] == head:
            return np.int64(index)  # type: ignore[return-value]
    return -1


@inlined
def _locate_bit(state: ChainState, tail: int, head: int) -> np.uint32:
    return np.uint32(tail * (len(state.indptr) - 1) + head)


@inlined
def _has_arc(state: ChainState, tail: int, head: int) -> int:
    if not len(state.bits):
        return int(_find_arc(state.indptr, state.heads, tail, head) >= 0)
    bit = _locate_bit(state, tail, head)
    return int(state.bits[bit >> 3] >> (bit & 7) & 1)


@inlined
def _flip_bit(state: ChainState, tail: int, head: int) -> None:
    if len(state.bits):
        bit = _locate_bit(state, tail, head)
        state.bits[bit >> 3] ^= 1 << (bit & 7)


@inlined
def _set_head(state: ChainState, index: int, head: int) -> None:
    tail = state.tails[index]
    _flip_bit(state, tail, state.heads[index])
    _flip_bit(state, tail, head)
    state.heads[index] = head


@inlined
def _fill_bits(state: ChainState) -> None:
    for index in range(len(state.heads)):
        _flip_bit(state, state.tails[index], state.heads[index])


@kernel
def _run_metropolis(
    state: ChainState,
    acceptance: FloatArray,
    visits: IndexArray,
    n_steps: int,
    rng: np.random.Generator,
) -> tuple[int, int, bool]:
    def has_arc(tail: int, head: int) -> int:
        return _has_arc(state, tail, head)

    _fill_bits(state)
    indptr, tails, heads = state.indptr, state.tails, state.heads
    gain, n_changes, could_change = 0, 0, False
    for _ in range(n_steps):
        if len(visits):
            visits[len(heads) + gain] += 1
        first, second = _pick_arcs(state, _draw_uniform(state, rng), _draw_uniform(state, rng))
        a, b, c, d = tails[first], heads[first], tails[second], heads[second]
        if b == c:
            if a != d and has_arc(d, a) and not (has_arc(b, a) or has_arc(d, b) or has_arc(a, d)):
                _set_head(state, _find_arc(indptr, heads, d, a), b)
                _set_head(state, first, d)
                _set_head(state, second, a)
        elif a != d and not (has_arc(a, d) | has_arc(c, b)):  # also rules out a == c and b == d
            change = has_arc(d, a) + has_arc(b, c) - has_arc(b, a) - has_arc(d, c)
            could_change |= change != 0
            if change == 0 or _draw_uniform(state, rng) < acceptance[change + 2]:
                _set_head(state, first, d)
                _set_head(state, second, b)
                gain += change
                n_changes += change != 0
    return gain, n_changes, could_change


@kernel
def _run_uniform(
    state: ChainState,
    unobserved_indptr: IndexArray,
    unobserved_heads: IndexArray,
    n_steps: int,
    rng: np.random.Generator,
) -> None:
    def has_arc(tail: int, head: int) -> int:
        return _has_arc(state, tail, head)

    def is_null(i: int, j: int) -> bool:
        if i == j or has_arc(i, j) | has_arc(j, i):
            return False
        return not len(unobserved_heads) or _find_arc(unobserved_indptr, unobserved_heads, i, j) < 0

    _fill_bits(state)
    indptr, tails, heads = state.indptr, state.tails, state.heads
    for _ in range(n_steps):
        first, second = _pick_arcs(state, _draw_uniform(state, rng), _draw_uniform(state, rng))
        if has_arc(heads[second], tails[second]):
            first, second = second, first  # if only one is mutual, it is the first
        a, b, c, d = tails[first], heads[first], tails[second], heads[second]
        if not (is_null(a, d) and is_null(c, b)):
            continue
        if has_arc(d, c):
            _set_head(state, _find_arc(indptr, heads, b, a), c)
            _set_head(state, _find_arc(indptr, heads, d, c), a)
        elif has_arc(b, a):
            degree_b, degree_d = indptr[b + 1] - indptr[b], indptr[d + 1] - indptr[d]
            if _draw_uniform(state, rng) * degree_b >= degree_d:
                continue
            third = indptr[d] + int(_draw_uniform(state, rng) * degree_d)
            y = heads[third]
            if has_arc(y, d) or not is_null(b, y):
                continue
            _set_head(state, _find_arc(indptr, heads, b, a), y)
            _set_head(state, third, a)
        _set_head(state, first, d)
        _set_head(state, second, b)
