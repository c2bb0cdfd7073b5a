"""`info` lists inputs in the order of their arrival."""

import sscp_cli


def test_neither_size_nor_name_orders_the_inputs_of_updates(tmp_path):
    rows = {"m.csv": 30, "n.csv": 10, "o.csv": 20, "a.csv": 5}
    paths = [tmp_path / name for name in rows]
    for path, n in zip(paths, rows.values()):
        path.write_text("x,y\n" + "".join(f"{n + i},{i * i % n}\n" for i in range(n)))
    state = tmp_path / "state.sscp.csv"
    sscp_cli.update(state, paths[:3])
    sscp_cli.update(state, sorted(paths))
    inputs = sscp_cli.info(state)["inputs"]
    assert [*zip(inputs["input"], inputs["rows_used"])] == [*zip(map(str, paths), rows.values())]
