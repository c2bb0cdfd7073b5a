"""How scored rows are stored in Parquet."""

import pyarrow.parquet as pq
from support import correlated

import sscp_cli


def test_kept_columns_are_compressed_and_have_statistics_but_scores_do_not():
    data = correlated(30, 2)
    sscp_cli.score(sscp_cli.reg(data, y="y").model, data, output="s.parquet", keep="x1")
    group = pq.read_metadata("s.parquet").row_group(0)
    kept, predicted = group.column(0), group.column(1)
    assert (kept.path_in_schema, kept.compression) == ("x1", "SNAPPY")
    assert kept.statistics.max == data.x1.max()
    assert (predicted.compression, predicted.statistics) == ("UNCOMPRESSED", None)
