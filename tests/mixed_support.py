"""Seeded data for mixed models, and their fit by brute force on the dense covariance."""

import numpy as np
import pandas as pd


def pupils(rows=240, seed=0):
    """Pupils in the classes of schools, each marked by a rater. The stream of numbers is frozen."""
    rng = np.random.RandomState(seed)
    school, room, rater = (rng.randint(count, size=rows) for count in (12, 3, 7))
    x, z, arm = rng.normal(2, 1, rows), rng.normal(size=rows), rng.randint(3, size=rows)
    level, slope, by_room = rng.normal(size=12), rng.normal(size=12), rng.normal(size=(2, 36))
    y = 1 + x + arm / 2 + 1.5 * level[school] + 0.8 * slope[school] * x + rng.normal(size=rows)
    y += by_room[0, 3 * school + room] + 0.7 * by_room[1, 3 * school + room] * (x - 2)
    y += rng.normal(size=7)[rater] + 0.7 * rng.normal(size=7)[rater] * z
    y += rng.normal(size=(12, 2))[school, (arm == 2).astype(int)]
    columns = {"y": y, "x": x, "z": z, "school": school, "room": room, "rater": rater}
    texts = {"arm": np.array([*"pqr"])[arm], "sex": rng.choice(["f", "m"], rows)}
    weights = {"w": rng.uniform(0.3, 3, rows), "times": rng.randint(1, 4, rows)}
    return pd.DataFrame(columns | texts | weights).round(4)


class Dense:
    """A mixed model on its n x n covariance. `random` pairs each grouping's labels with columns."""

    def __init__(self, y, x, random, weights=None, reml=True):
        self.y, self.x, self.reml = np.asarray(y), np.column_stack(x), reml
        self.weights = np.ones(len(y)) if weights is None else np.asarray(weights)
        self.z = [
            (pd.get_dummies(labels).to_numpy(float)[:, :, None] * np.column_stack(columns)[:, None])
            for labels, columns in random
        ]

    def covariance(self, blocks, residual):
        pairs = zip(self.z, blocks)
        parts = ((z @ block).reshape(len(z), -1) @ z.reshape(len(z), -1).T for z, block in pairs)
        return sum(parts, np.diag(residual / self.weights))

    def fit(self, blocks, residual):
        """The deviance, the estimates and their covariance, for these variances."""
        v = self.covariance(blocks, residual)
        solved = np.linalg.solve(v, np.column_stack([self.x, self.y]))
        spread = np.linalg.inv(self.x.T @ solved[:, :-1])
        estimates = spread @ self.x.T @ solved[:, -1]
        squares = (self.y - self.x @ estimates) @ solved @ np.append(-estimates, 1)
        count = len(self.y) - self.reml * len(estimates)
        logs = np.linalg.slogdet(v)[1] - self.reml * np.linalg.slogdet(spread)[1]
        return logs + squares + count * np.log(2 * np.pi), estimates, spread

    def predictions(self, blocks, residual):
        """Each grouping's conditional means and standard deviations, a level after a level."""
        inverse = np.linalg.inv(self.covariance(blocks, residual))
        left = self.y - self.x @ self.fit(blocks, residual)[1]
        means, errors = [], []
        for z, block in zip(self.z, blocks):
            shared = (z @ block).reshape(len(z), -1)
            means.append(shared.T @ inverse @ left)
            known = ((inverse @ shared) * shared).sum(axis=0)
            errors.append(np.sqrt(np.tile(np.diag(block), z.shape[1]) - known))
        return np.concatenate(means), np.concatenate(errors)


def variances_of(result):
    """The covariance of each grouping's effects, and the residual variance, as reported."""
    *rows, last = result["variance"].rows()
    pairs = result["random_correlations"].rows() if "random_correlations" in result else []
    blocks = []
    for group in dict.fromkeys(row["group"] for row in rows):
        own = {row["term"]: row["variance"] for row in rows if row["group"] == group}
        block = np.diag([*own.values()])
        for pair in (pair for pair in pairs if pair["group"] == group):
            a, b = ([*own].index(pair[side]) for side in "ab")
            block[a, b] = block[b, a] = pair["cov"]
        blocks.append(block)
    return blocks, last["variance"]


def assert_same_fit(a, b, rtol=1e-6, tables=("coefficients", "variance", "fit")):
    """Every number of these tables, and all their text but for the names of terms and groups."""
    for name in tables:
        first, second = (each[name].to_pandas().select_dtypes("number") for each in (a, b))
        pd.testing.assert_frame_equal(first, second, rtol=rtol, atol=1e-9, obj=name)
