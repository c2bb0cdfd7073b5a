"""An input of too many columns is refused from its header, unless some are chosen."""

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from support import close

import sscp_cli
from sscp_cli import DataError

WIDE = np.arange(600.0).reshape(3, 200) ** 2
FRAME = pd.DataFrame(WIDE, columns=[f"f{j + 1}" for j in range(200)])
WRITERS = {
    "d.npy": lambda path: np.save(path, WIDE),
    "d.npz": lambda path: sparse.save_npz(path, sparse.csr_array(WIDE)),
    "d.mtx": lambda path: io.mmwrite(path, sparse.coo_array(WIDE)),
    "d.parquet": FRAME.to_parquet,
    "array": lambda _: WIDE,
    "frame": lambda _: FRAME,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_wide_input_is_refused_before_its_columns_are_named(name, monkeypatch):
    written = WRITERS[name](name)
    data = name if written is None else written
    close(sscp_cli.build(data, vars="f2", max_columns=5).moments.mean, [WIDE[:, 1].mean()])
    assert len(sscp_cli.build(data, drop="f3..f200", max_columns=5).names) == 2
    for module in ("npy", "matrices", "data_frames"):
        monkeypatch.delattr(f"sscp_cli.formats.{module}.column_names")
    with pytest.raises(DataError, match=r"(?s)has 200 columns of numbers.*transpose"):
        sscp_cli.build(data, max_columns=5)


def test_an_update_keeps_to_the_columns_that_its_table_chose():
    np.save("a.npy", WIDE), np.save("b.npy", WIDE + 1)
    with pytest.raises(DataError, match="transpose"):
        sscp_cli.update("t.csv", "a.npy", max_columns=5)
    sscp_cli.update("t.csv", "a.npy", vars="f2", max_columns=5)
    table = sscp_cli.update("t.csv", "b.npy", max_columns=5)
    close(table.moments.mean, [WIDE[:, 1].mean() + 0.5])
