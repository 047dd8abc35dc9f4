"""The methods written out in dense linear algebra, from the papers' formulas."""

import numpy as np


class Dense:
    def __init__(self, case):
        self.case, self.a = case, case.matrix.toarray()
        counts = np.bincount(np.concatenate(case.subdomains))
        self.gamma, self.inside = np.flatnonzero(counts > 1), np.flatnonzero(counts == 1)
        self.multiplicity = counts[self.gamma]
        self.sets = [np.flatnonzero(np.isin(self.gamma, own)) for own in case.subdomains]
        self.s = schur(self.a, self.gamma, self.inside)
        self.identity = np.eye(len(self.gamma))

    def local_schur(self, k):
        on_gamma = np.isin(self.case.subdomains[k], self.gamma)
        return schur(self.case.neumann[k].toarray(), np.flatnonzero(on_gamma), np.flatnonzero(~on_gamma))

    def classes(self):
        sharers = [tuple(k for k, own in enumerate(self.sets) if i in own) for i in range(len(self.gamma))]
        return [np.flatnonzero([other == key for other in sharers]) for key in set(sharers)]

    def schwarz(self, sets=None, drop=0):
        m = np.zeros_like(self.s)
        for own in sets or self.sets:
            block = self.s[np.ix_(own, own)]
            size = np.abs(block.diagonal())
            keep = np.maximum(np.abs(block), np.abs(block.T)) > drop * np.add.outer(size, size)
            m[np.ix_(own, own)] += np.linalg.inv(block * keep)
        return m

    def weights(self, k, by_diagonal):
        own = self.sets[k]
        return self.local_schur(k).diagonal() / self.s.diagonal()[own] if by_diagonal else 1 / self.multiplicity[own]

    def neumann(self, by_diagonal):
        m = np.zeros_like(self.s)
        for k, own in enumerate(self.sets):
            d = self.weights(k, by_diagonal)
            m[np.ix_(own, own)] += d[:, None] * np.linalg.pinv(self.local_schur(k), 1e-11) * d
        return m

    def coarse(self, by_diagonal=False):
        """Z (Zᴴ S Z)⁺ Zᴴ for the partition of unity times the modes."""
        modes = np.ones((len(self.a), 1)) if self.case.near_null is None else self.case.near_null
        z = np.hstack(
            [
                self.identity[:, own] * self.weights(k, by_diagonal) @ modes[self.gamma[own]]
                for k, own in enumerate(self.sets)
            ]
        )
        u, sizes, _ = np.linalg.svd(z, full_matrices=False)
        u = u[:, sizes > 1e-9 * sizes[0]]
        return u @ np.linalg.solve(u.conj().T @ self.s @ u, u.conj().T)

    def balanced(self, m, q):
        return (self.identity - q @ self.s) @ m @ (self.identity - self.s @ q) + q

    def whole(self, m):
        """Block elimination with m in place of the inverse of S."""
        g, i = self.gamma, self.inside
        inverse = np.linalg.inv(self.a[np.ix_(i, i)])
        extension, restriction = np.zeros((2, len(self.a), len(g)), self.a.dtype)
        extension[g], restriction[g] = self.identity, self.identity
        extension[i], restriction[i] = -inverse @ self.a[np.ix_(i, g)], -(self.a[np.ix_(g, i)] @ inverse).T
        b = extension @ m @ restriction.T
        b[np.ix_(i, i)] += inverse
        return b


def schur(a, kept, gone):
    return a[np.ix_(kept, kept)] - a[np.ix_(kept, gone)] @ np.linalg.solve(a[np.ix_(gone, gone)], a[np.ix_(gone, kept)])


def distance(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()
