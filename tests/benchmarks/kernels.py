"""Timings inside one process, of data already in memory. Each prints JSON."""

import json
import sys
import time
import tracemalloc

import numpy as np
import pyarrow.parquet as pq
from scipy import sparse

import sscp_cli


def timed(work, runs=3):
    times = []
    for _ in range(runs):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return result, float(np.median(times))


def sparse_against_dense(rows, density):
    rng, rows = np.random.default_rng(0), int(rows)

    def part():
        return sparse.csr_array(
            (rng.random((100_000, 100)) < float(density)) * rng.random((100_000, 100))
        )

    parts = [part() for _ in range(min(rows // 100_000, 10))]
    matrix = sparse.vstack(parts * (rows // 100_000 // len(parts)), format="csr")

    def dense():
        values = matrix.toarray()
        values -= values.mean(axis=0)
        return values.T @ values

    sscp_cli.build(matrix[:1000])
    table, ours = timed(lambda: sscp_cli.build(matrix), 5)
    expected, theirs = timed(dense)
    np.testing.assert_allclose(table.moments.csscp, expected, 0, 1e-10 * expected.max())
    tracemalloc.start()
    sscp_cli.build(matrix)
    stored = matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes
    return [ours, theirs, stored / 1e6, tracemalloc.get_traced_memory()[1] / 1e6]


def leave_one_out(path):
    data, blend, shrink = pq.read_table(path), 0.5, 0.1
    own, x = data["g"].to_numpy(), data.drop(["g"]).to_pandas().to_numpy()

    def refit():
        errors = 0
        for i in range(len(x)):
            others = np.arange(len(x)) != i
            members = [x[others & (own == k)] for k in range(own.max() + 1)]
            means = np.array([rows.mean(axis=0) for rows in members])
            centred = [rows - mean for rows, mean in zip(members, means)]
            scatter = np.array([rows.T @ rows for rows in centred])
            df = np.array([len(rows) - 1.0 for rows in members])[:, None, None]
            sigma = (1 - blend) * scatter + blend * scatter.sum(axis=0)
            sigma /= (1 - blend) * df + blend * df.sum()
            level = np.trace(sigma, axis1=1, axis2=2)[:, None, None] / x.shape[1]
            sigma = (1 - shrink) * sigma + shrink * level * np.eye(x.shape[1])
            gap = (x[i] - means)[..., None]
            distance = (gap * np.linalg.solve(sigma, gap)).sum(axis=(1, 2))
            errors += (distance + np.linalg.slogdet(sigma)[1]).argmin() != own[i]
        return errors

    table = sscp_cli.build(data, by="g")
    result, ours = timed(
        lambda: sscp_cli.discrim(table, lambdas=blend, gammas=shrink, loo=True, data=data), 5
    )
    errors, theirs = timed(refit, 1)
    assert result["best"]["errors"] == [errors]
    return [ours, theirs]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
