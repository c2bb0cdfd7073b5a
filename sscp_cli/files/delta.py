"""Delta Lake tables: which Parquet files are live, and how each commit changed that."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Iterator
from functools import cached_property
from importlib.util import find_spec
from typing import Any, NamedTuple
from urllib.parse import unquote

from sscp_cli.core.errors import DataError, SscpError, listing, quote, require, visible
from sscp_cli.files import s3
from sscp_cli.files.input import DeltaFile, Input
from sscp_cli.files.paths import Pattern, files_in

_COMMIT = re.compile(r"[0-9]{20}\.json")
_NUMERIC = re.compile(r"double|float|long|integer|short|byte|boolean|decimal.*")
_TIME = re.compile(r"[-0-9]{10}[ T][:.0-9]{8,}(Z?)")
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
    """A Delta table at its latest version. `live` gives the partition values of each file."""

    def __init__(self, root: str) -> None:
        self.root, self.name = root, visible(root)
        self._log = files_in(os.path.join(root, "_delta_log"))
        self._commit_files = {int(n[:20]): f for n, f in self._log.items() if _COMMIT.fullmatch(n)}
        self.live: dict[str, dict[str, str | None]] = {}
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
        options = s3.storage_options() if s3.is_url(self.root) else None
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
            self.live[unquote(path)] = {
                key: _text(value, self._zone if hasattr(value, "hour") else "")
                for key, value in (partition or {}).items()
            }
        return metadata, features

    @cached_property
    def _zone(self) -> str:
        """The Z with which some writers end a time, if the first that the log holds has one."""
        added = (line["add"] for commit in self._actions for line in commit if "add" in line)
        values = (value for file in added for value in _action(file).partition.values())
        times = (found for value in values if (found := _TIME.fullmatch(value or "")))
        return next((found[1] for found in times), "")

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
            item.keys = item.keys | partition
            item.delta = DeltaFile(f"{self.id}@{self.version}", member, self.columns)
        return item


def _action(fields: dict[str, Any]) -> Action:
    partition = {key: value or None for key, value in (fields.get("partitionValues") or {}).items()}
    changes_data, size = bool(fields.get("dataChange", True)), fields.get("size") or 0
    return Action(unquote(fields["path"]), partition, changes_data, size)


def _text(value: Any, zone: str) -> str | None:
    """A typed partition value, as the log spells it. `zone` ends a time in UTC."""
    if value is None or value == "":
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if hasattr(value, "hour"):
        return str(value.strftime("%Y-%m-%d %H:%M:%S.%f")) + (zone if value.tzinfo else "")
    return str(value).lower() if isinstance(value, bool) else str(value)
