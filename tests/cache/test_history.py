"""The history does not matter: `build --cache` gives what `build` gives, whatever went before."""

import os
import random
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from cache_support import assert_like_plain, built, files_read
from deltalake import DeltaTable, QueryBuilder, write_deltalake
from support import assert_moments, assert_same_bits, correlated

ROUNDS = int(os.environ.get("SSCP_FUZZ_ROUNDS", "1"))


class Lake:
    """Partitions of CSV and Parquet files, and the rows that each file should hold."""

    def __init__(self, seed):
        self.random, self.files = random.Random(seed), {}
        self.steps = [self.write, self.correct, self.overwrite, self.move, self.swap, self.delete]
        self.write()

    def new_rows(self):
        """In six digits each, so that a correction can keep a file's size."""
        cells = [self.random.sample(range(100_000, 999_999), 2) for _ in range(6)]
        return pd.DataFrame(cells, columns=["x1", "y"])

    def new_name(self, day=None):
        folder = Path(f"lake/day={day or self.random.randint(1, 4)}")
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"part-{self.random.getrandbits(32):x}"

    def some_file(self):
        return self.random.choice(sorted(self.files))

    def save(self, path, rows):
        self.files[path] = rows
        (rows.to_csv if path.suffix == ".csv" else rows.to_parquet)(path, index=False)

    def write(self, day=None):
        suffix = self.random.choice([".csv", ".parquet"])
        self.save(self.new_name(day).with_suffix(suffix), self.new_rows())

    def correct(self):
        path = self.some_file()
        before, rows = path.stat(), self.files[path].copy()
        rows.loc[2, "y"] = self.random.randrange(100_000, 999_999)
        self.save(path, rows)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def overwrite(self):
        folder = self.some_file().parent
        shutil.rmtree(folder)
        self.files = {path: rows for path, rows in self.files.items() if path.parent != folder}
        self.write(folder.name.removeprefix("day="))

    def move(self):
        old = self.some_file()
        self.files[old.rename(self.new_name().with_suffix(old.suffix))] = self.files.pop(old)

    def swap(self):
        a = self.some_file()
        b = self.random.choice([path for path in sorted(self.files) if path.suffix == a.suffix])
        if a != b:
            a.rename("aside"), b.rename(a), Path("aside").rename(b)
            self.files[a], self.files[b] = self.files[b], self.files[a]

    def delete(self):
        self.write()
        path = self.some_file()
        path.unlink()
        del self.files[path]

    def rows(self):
        days = (rows.assign(day=path.parent.name[4:]) for path, rows in self.files.items())
        return pd.concat(days, ignore_index=True)


class ChangingLake(Lake):
    """A lake whose files gain, lose, rename and retype columns. Any file can be rewritten so."""

    def __init__(self, seed):
        super().__init__(seed)
        self.steps = [self.write, self.move, self.delete, self.add_column, self.drop_column]
        self.steps += [self.rename_column, self.retype_column]

    def change(self, how):
        path = self.some_file()
        self.save(path, how(self.files[path]))

    def add_column(self):
        name = self.random.choice(["x1", "x2", "x3"])
        self.change(lambda rows: rows.assign(**{name: self.new_rows().x1}))

    def drop_column(self):
        self.change(
            lambda rows: rows.drop(columns=self.random.choice(["x1", "x2"]), errors="ignore")
        )

    def rename_column(self):
        self.change(lambda rows: rows.rename(columns={"y": "y_eur"}))

    def retype_column(self):
        type_ = self.random.choice([str, "float32", "float64"])
        self.change(lambda rows: rows.astype({self.random.choice([*rows]): type_}))


class Delta:
    """A partitioned Delta table, whose rows the deltalake library reads."""

    def __init__(self, seed):
        self.random, self.count = random.Random(seed), 0
        self.steps = [self.append, self.delete, self.merge, self.optimize, self.restore]
        self.steps += [self.overwrite]
        self.append()

    def new_rows(self, first=None):
        self.count += 12
        first = self.count if first is None else first
        rows = correlated(12, 1, self.random.getrandbits(32))
        return rows.assign(id=range(first, first + 12), day=["1", "2"] * 6)

    def append(self):
        write_deltalake("lake", self.new_rows(), mode="append", partition_by=["day"])

    def overwrite(self):
        rows = self.new_rows().query("day == '1'").reset_index(drop=True)
        write_deltalake("lake", rows, mode="overwrite", predicate="day = '1'")

    def delete(self):
        DeltaTable("lake").delete(f"id % 7 = {self.random.randrange(7)}")

    def merge(self):
        rows = self.new_rows(self.count - 6)
        merger = DeltaTable("lake").merge(rows, "t.id = s.id", source_alias="s", target_alias="t")
        merger.when_matched_update_all().when_not_matched_insert_all().execute()

    def optimize(self):
        DeltaTable("lake").optimize.compact()

    def restore(self):
        self.append()
        table = DeltaTable("lake")
        table.restore(self.random.randrange(table.version()))

    def rows(self):

        found = QueryBuilder().register("t", DeltaTable("lake")).execute("select * from t")
        return pa.table(found).to_pandas()


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize(("kind", "repeats"), [(Lake, 5), (Delta, 2)])
def test_any_history(kind, repeats, seed):
    lake = kind(seed)
    options = {"by": "day", "vars": ["x1", "y"]}
    for step in lake.random.sample(lake.steps * repeats, len(lake.steps) * repeats):
        step()
        table, messages = built("lake", cache="sums", **options)
        (plain, said), days = built("lake", **options), dict(list(lake.rows().groupby("day")))
        assert (table.ledger, messages) == (plain.ledger, said)
        assert [*table.groups] == [(day,) for day in days]
        for day, rows in days.items():
            assert_moments(table.groups[day,], rows)
        assert len(os.listdir("sums")) == len(table.ledger)
    assert files_read("lake", **options) == []
    assert_same_bits(assert_like_plain("lake", **options), table)


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("variables", [None, "coalesce(x3, x2, x1)+0"])
def test_any_history_of_columns(variables, seed):
    lake = ChangingLake(seed)
    options = {"by": "day", "vars": variables, "terms": "unit := coalesce(y_eur, y)+0"}
    options |= {"union_by_name": True, "missing": "patterns"}
    for step in lake.random.sample(lake.steps * 3, len(lake.steps) * 3):
        step()
        (table, messages), (plain, said) = (
            built("lake", cache=c, **options) for c in ("sums", None)
        )
        assert (table.ledger, table.names, messages) == (plain.ledger, plain.names, said)
        rows = lake.rows().reindex(columns=["x1", "x2", "x3", "y", "y_eur"]).astype(float)
        rows["unit"] = rows.y_eur.fillna(rows.y)
        rows["coalesce(x3, x2, x1)+0"] = rows.x3.fillna(rows.x2).fillna(rows.x1)
        for names in ([name, "unit"] for name in table.names if rows[name].count()):
            found = table.complete_in(names).moments.select([*dict.fromkeys(names)])
            assert_moments(found, rows.dropna(subset=names))
    assert files_read("lake", **options) == []


def test_a_commit_leaves_the_entries_of_other_files_good():
    lake = Delta(0)
    assert len(files_read("lake")) == 2
    lake.append()
    assert len(files_read("lake")) == 2
