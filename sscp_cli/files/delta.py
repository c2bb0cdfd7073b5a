"""Delta Lake tables: which Parquet files are live, and how each commit changed that."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from importlib.util import find_spec
from typing import Any, NamedTuple
from urllib.parse import unquote

from sscp_cli.core.errors import DataError, SscpError, listing, quote, require, visible, warn
from sscp_cli.core.spelling import decode
from sscp_cli.files import s3
from sscp_cli.files.delta_values import has_zone, partition_text, saved_spellings
from sscp_cli.files.input import DeltaFile, Input, TextKey
from sscp_cli.files.paths import Pattern, files_in, is_folder

_COMMIT = re.compile(r"[0-9]{20}\.json")
_NUMERIC = re.compile(r"double|float|long|integer|short|byte|boolean|decimal.*")
_CHECKPOINT = re.compile(r"[0-9]{20}\.checkpoint.*\.parquet")
_KINDS = ("add", "remove")
# Past this many commits the library, which starts from a checkpoint, is the quicker reader.
_LONG_LOG = 100
# Reader features that leave the rows of each Parquet file as they are, or are checked here.
_KNOWN_FEATURES = {
    *("timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "deletionVectors", "columnMapping"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
}


class Action(NamedTuple):
    """A file added or removed by a commit. A compaction does not `change_data`."""

    member: str
    partition: dict[str, str | None]
    changes_data: bool
    size: int


class Commit(NamedTuple):
    """One version of the table, as its difference from the version before."""

    version: int
    added: list[Action]
    removed: list[Action]


class DeltaTable:
    """A Delta table at its latest version. `live` has each file's partition values, as logged."""

    def __init__(self, root: str) -> None:
        self.root, self.name = root, visible(root)
        self._log = files_in(os.path.join(root, "_delta_log"))
        self._commit_files = {int(n[:20]): f for n, f in self._log.items() if _COMMIT.fullmatch(n)}
        self.live: dict[str, dict[str, str | None]] = {}
        self._saved: dict[tuple[str, str | None], str] = {}
        self.version = max(self._commit_files, default=0)
        with self._explain_failures():
            metadata, features = (
                self._replay_log() if self._has_only_appends() else self._load_with_library()
            )
            self._refuse_unreadable(metadata, features)
            self.id = str(metadata["id"])
            fields = json.loads(metadata["schemaString"])["fields"]
            self.columns = {
                field["name"]: bool(_NUMERIC.fullmatch(str(field["type"])))
                for field in fields
                if field["name"] not in metadata["partitionColumns"]
            }
            types = {field["name"]: str(field["type"]) for field in fields}
            self._key_types = {name: types[name] for name in metadata["partitionColumns"]}
            self._zones = {n: self._zone(n) for n, t in self._key_types.items() if t == "timestamp"}
            self._text_keys = {*filter(self._holds_text, self._key_types)}

    @contextlib.contextmanager
    def _explain_failures(self) -> Iterator[None]:
        try:
            yield
        except (SscpError, MemoryError):
            raise
        except Exception as error:  # deltalake raises plain exceptions too
            raise DataError(
                f"{self.name}: its Delta log cannot be read ({quote(str(error))}).\n"
                "Check that _delta_log is whole and readable."
            ) from error

    @cached_property
    def _actions(self) -> list[list[dict[str, Any]]]:
        """The lines of each commit that the log still holds, oldest first."""
        commits = []
        for _, item in sorted(self._commit_files.items()):
            with item.open() as stream:
                commits.append([json.loads(line) for line in stream.read().splitlines() if line])
        return commits

    def _has_only_appends(self) -> bool:
        """Whether the log is short and whole, and removes nothing, so that it needs no library."""
        if sorted(self._commit_files) != list(range(self.version + 1)):
            return False
        if self.version > _LONG_LOG and find_spec("deltalake"):
            return False
        checkpoints = [int(name[:20]) for name in self._log if re.match(r"[0-9]{20}\.check", name)]
        removes = any("remove" in action for commit in self._actions for action in commit)
        return not removes and max(checkpoints, default=0) <= self.version

    def _replay_log(self) -> tuple[dict[str, Any], list[str]]:
        """Fill `live` from the commits themselves, and return the metadata and reader features."""
        latest: dict[str, Any] = {}
        for action in (action for commit in self._actions for action in commit):
            latest |= action
            if added := action.get("add"):
                self.live[unquote(added["path"])] = _action(added).partition
        return latest["metaData"], latest["protocol"].get("readerFeatures") or []

    def _load_with_library(self) -> tuple[dict[str, Any], list[str]]:
        """Fill `live` through deltalake, and return the metadata and reader features."""
        import pyarrow as pa

        library = require("deltalake", "delta", "deltalake", f"{self.name}, a Delta table,")
        options = s3.storage_options(self.root) if s3.is_url(self.root) else None
        table = library.DeltaTable(self.root, storage_options=options)
        about, self.version = table.metadata(), table.version()
        metadata = {
            "id": about.id,
            "configuration": about.configuration,
            "partitionColumns": about.partition_columns,
            "schemaString": table.schema().to_json(),
        }
        features = table.protocol().reader_features or []
        self._refuse_unreadable(metadata, features)
        if "deletionVectors" in features and any(map(len, table.deletion_vectors())):
            raise self._deletion_vector_error()
        self._commit_files = {v: f for v, f in self._commit_files.items() if v <= self.version}
        files = pa.table(table.get_add_actions(flatten=False))
        partitioned = "partition" in files.column_names
        values = files["partition"].to_pylist() if partitioned else [{}] * len(files)
        for path, partition in sorted(zip(files["path"].to_pylist(), values), key=lambda p: p[0]):
            self.live[unquote(path)] = {key: _text(v) for key, v in (partition or {}).items()}
        return metadata, features

    def _zone(self, column: str) -> str:
        """What ends the levels of a column of timestamps: Z, if the log's first has a zone."""
        added = (line["add"] for commit in self._actions for line in commit if "add" in line)
        texts = dict.fromkeys(filter(None, (_action(f).partition.get(column) for f in added)))
        zoned = [has_zone(text) for text in texts or self._checkpoint_values(column)]
        if len(set(zoned)) > 1:
            warn(
                f"{self.name}: some partitions by {quote(column)} have a time zone and some have "
                "none. Those are taken as UTC. If their writer was in another zone, rewrite them."
            )
        return "Z" if zoned and zoned[0] else ""

    def _checkpoint_values(self, column: str) -> list[str]:
        """A partition column's distinct values as the checkpoints spell them."""
        import pyarrow.parquet as pq

        stored = [item for name, item in self._log.items() if _CHECKPOINT.fullmatch(name)][-1:]
        sidecars = os.path.join(self.root, "_delta_log", "_sidecars")
        stored += files_in(sidecars).values() if is_folder(sidecars) else ()
        values: dict[str | None, None] = {}
        for item in stored:
            with item.arrow_file() as file:
                rows = pq.ParquetFile(file).read(["add.partitionValues"]).to_pylist()
            added = (row["add"]["partitionValues"] for row in rows if row.get("add"))
            values |= dict.fromkeys(dict(pairs or ()).get(column) for pairs in added)
        return list(filter(None, values))

    def _holds_text(self, column: str) -> bool:
        """Whether a partition column has strings. Digits alone, as for years, count as numbers."""
        texts = filter(None, (keys.get(column) for keys in self.live.values()))
        return self._key_types[column] == "string" and not all(map(str.isdecimal, texts))

    def _keys(self, partition: dict[str, str | None]) -> dict[str, str | None]:
        """A file's partition values, each in the one spelling that its type gives it."""
        with self._explain_failures():
            keys = {
                name: partition_text(partition.get(name), type, self._zones.get(name, ""))
                for name, type in self._key_types.items()
            }
        keys |= {name: TextKey(text) for name in self._text_keys if (text := keys[name])}
        return partition | {name: self._saved.get((name, key), key) for name, key in keys.items()}

    def spell_as_saved(self, levels: Mapping[str, Sequence[str]], inputs: Sequence[Input]) -> None:
        """Give its files the spellings of numbers that a table has, as the log's own may be."""
        for name, type in self._key_types.items():
            same = saved_spellings(levels.get(name, ()), type)
            self._saved |= {(name, text): level for text, level in same.items()}
        for item in inputs if self._saved else ():
            if item.delta and self.path_of(item.delta.member) == item.path:
                item.keys = item.keys | self._keys(self.live[item.delta.member])

    def _refuse_unreadable(self, metadata: dict[str, Any], features: list[str]) -> None:
        mapping = (metadata.get("configuration") or {}).get("delta.columnMapping.mode", "none")
        if mapping != "none":
            raise self._feature_error("column mapping")
        if unknown := sorted({*features} - _KNOWN_FEATURES):
            raise self._feature_error(f"the feature {listing(unknown)}")
        if "_actions" in vars(self) and self._logs_deletion_vectors():
            raise self._deletion_vector_error()

    def _logs_deletion_vectors(self) -> bool:
        marked: dict[str, bool] = {}
        for commit in self._actions:
            marked |= {a["remove"]["path"]: False for a in commit if "remove" in a}
            added = (action["add"] for action in commit if "add" in action)
            marked |= {file["path"]: bool(file.get("deletionVector")) for file in added}
        return any(marked.values())

    def _deletion_vector_error(self) -> DataError:
        return self._feature_error(
            "deletion vectors", "Run REORG TABLE ... APPLY (PURGE), or export"
        )

    def _feature_error(self, feature: str, remedy: str = "Export") -> DataError:
        return DataError(
            f"{self.name} is a Delta table with {feature}, which sscp does not read.\n"
            f"{remedy} the current rows to Parquet."
        )

    def commits(self) -> list[Commit]:
        """The history that the log still holds, oldest first."""
        with self._explain_failures():
            return [
                Commit(v, *([_action(a[kind]) for a in lines if kind in a] for kind in _KINDS))
                for v, lines in zip(sorted(self._commit_files), self._actions)
            ]

    def path_of(self, member: str) -> str:
        path = re.sub(r"^s3[an]://", "s3://", re.sub(r"^file:(//)?", "", member))
        return path if s3.is_url(path) else os.path.join(self.root, path)

    def member_at(self, path: str) -> str | None:
        """The inverse of `path_of`, for a file inside the table's folder."""
        return path[len(self.root) + 1 :] if path.startswith(self.root + "/") else None

    def inputs(self, pattern: Pattern, listed: list[Input]) -> list[Input]:
        """The live files that the pattern reaches. `listed` are the files that it found."""
        known = {item.path: item for item in listed}
        if pattern.file:
            members = [m for m in [self.member_at(pattern.file.path)] if m in self.live]
        else:
            whole = pattern.reaches(self.root + "/") and not pattern.wildcards
            members = [m for m in sorted(self.live) if whole or pattern.reaches(self.path_of(m))]
        inputs = []
        for member in filter(None, members):
            item = self.input(member, self.live[member], known.get(self.path_of(member)))
            if item is None:
                raise DataError(
                    f"{self.name}: the Delta log lists {quote(member)}, which is not there.\n"
                    "Restore it, or copy the table again."
                )
            inputs.append(item)
        return inputs

    def input(
        self, member: str, partition: dict[str, str | None], item: Input | None = None
    ) -> Input | None:
        """One file of the table, live or not; None if it is no longer stored."""
        item = item or Input.find(self.path_of(member))
        if item is not None:
            item.keys = item.keys | self._keys(partition)
            item.delta = DeltaFile(f"{self.id}@{self.version}", member, self.columns)
        return item


def _action(fields: dict[str, Any]) -> Action:
    partition = {key: value or None for key, value in (fields.get("partitionValues") or {}).items()}
    changes_data, size = bool(fields.get("dataChange", True)), fields.get("size") or 0
    return Action(unquote(fields["path"]), partition, changes_data, size)


def _text(value: Any) -> str | None:
    """A partition value that deltalake has typed, as a log could spell it."""
    if value is None:
        return None
    return decode(value) if isinstance(value, bytes) else str(value)
