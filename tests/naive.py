"""The methods as they are defined, with no thought for speed, to compare the kernels with."""

from itertools import pairwise

import numpy as np


def distances(x, alpha):
    x = np.asarray(x, float).reshape(len(x), -1)
    return np.linalg.norm(x[:, None] - x[None], axis=2) ** alpha


def energy(d, m):
    """The paper's equation, for the first m rows of a distance matrix against the rest."""
    n = len(d) - m
    within = d[:m, :m].sum() / (m * (m - 1)) + d[m:, m:].sum() / (n * (n - 1))
    return 2 * d[:m, m:].mean() - within


def best_split(x, alpha, min_size):
    """Return (Q, tau), maximised over tau and kappa; the smallest tau on a tie."""
    d = distances(x, alpha)
    total = np.pad(d.cumsum(0).cumsum(1), ((1, 0), (1, 0)))
    scores = []
    for tau in range(min_size, len(d) - min_size + 1):
        kappa = np.arange(tau + min_size, len(d) + 1)
        n = kappa - tau
        first, between = total[tau, tau], total[tau, kappa] - total[tau, tau]
        second = total[kappa, kappa] - first - 2 * between
        e = 2 * between / (tau * n) - first / (tau * (tau - 1)) - second / (n * (n - 1))
        scores.append((tau * n / kappa * e).max())
    highest = max(scores)
    return highest, min_size + int(np.argmax(np.array(scores) >= highest - 1e-11 * d.mean()))


def divisive(x, alpha, min_size, sig_level, permutations, order):
    """Return (order found, p-values, replicates run), given order(start, end, replicate)."""
    edges, found, p_values, counts = [0, len(x)], [], [], []
    tolerance = 1e-11 * distances(x, alpha).mean()
    while spans := [(s, e) for s, e in pairwise(edges) if e - s >= 2 * min_size]:
        splits = [best_split(x[s:e], alpha, min_size) for s, e in spans]
        highest = max(q for q, _ in splits)
        chosen = next(i for i, (q, _) in enumerate(splits) if q >= highest - tolerance)
        reached = 0
        for run in range(1, permutations + 1):
            shuffled = [x[s:e][order(s, e, run - 1)] for s, e in spans]
            reached += (
                max(best_split(y, alpha, min_size)[0] for y in shuffled) >= highest - tolerance
            )
            if (1 + reached) / (1 + permutations) > sig_level:
                break
        p_values.append((1 + reached) / (1 + run))
        counts.append(run)
        if p_values[-1] > sig_level:
            break
        found.append(spans[chosen][0] + splits[chosen][1])
        edges = sorted([*edges, found[-1]])
    return found, p_values, counts


def agglo(x, edges, alpha, cyclic):
    """Return the fits, the merges, and the first rows of the clusters at each step."""
    d = distances(x, alpha)
    rows = {-b: slice(edges[b - 1], edges[b]) for b in range(1, len(edges))}
    size = {i: r.stop - r.start for i, r in rows.items()}
    start = {i: r.start for i, r in rows.items()}
    divergence = {
        (i, j): 2 * d[a, b].mean() - d[a, a].mean() - d[b, b].mean()
        for i, a in rows.items()
        for j, b in rows.items()
    }
    ring, by_age = list(rows), list(rows)

    def neighbour(i, offset):
        place = ring.index(i) + offset
        return ring[place % len(ring)] if cyclic or 0 <= place < len(ring) else None

    def joined(i, j, k):
        weighted = (size[i] + size[k]) * divergence[i, k] + (size[j] + size[k]) * divergence[j, k]
        return (weighted - size[k] * divergence[i, j]) / (size[i] + size[j] + size[k])

    def fit_after(i):
        j = neighbour(i, 1)
        if j is None:
            return -np.inf
        sides = [
            (k, member)
            for k, member in [(neighbour(i, -1), i), (neighbour(j, 1), j)]
            if k is not None
        ]
        return fits[-1] + 2 * (
            sum(joined(i, j, k) - divergence[member, k] for k, member in sides) - divergence[i, j]
        )

    fits = [2 * sum(divergence[i, neighbour(i, 1)] for i in ring if neighbour(i, 1) is not None)]
    merged, cluster_starts = [], [sorted(start.values())]
    for new in range(1, len(rows)):
        i = max(by_age, key=fit_after)
        j = neighbour(i, 1)
        fits.append(fit_after(i))
        merged.append([i, j])
        for k in ring:
            divergence[new, k] = divergence[k, new] = joined(i, j, k)
        divergence[new, new], size[new], start[new] = 0, size[i] + size[j], start[i]
        ring = [new if k == i else k for k in ring if k != j]
        by_age = [k for k in by_age if k not in (i, j)] + [new]
        cluster_starts.append(sorted(start[k] for k in ring))
    return fits, merged, cluster_starts
