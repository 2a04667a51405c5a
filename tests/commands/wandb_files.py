"""Reading an offline W&B run back from its `.wandb` file, which is what `wandb sync` would upload."""

import json
import struct
from dataclasses import dataclass

import wandb
from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER = 32768, struct.Struct("<IHB")  # a LevelDB log: each fragment has a checksum, a length and a kind
WHOLE, LAST = 1, 4


@dataclass
class OfflineRun:
    records: list

    @classmethod
    def all_in(cls, folder):
        wandb.teardown()  # its service may not yet have closed the last file
        return [cls(list(_records(path.read_bytes()))) for path in sorted(folder.glob("wandb/offline-run-*/*.wandb"))]

    def of_kind(self, kind):
        return [getattr(record, kind) for record in self.records if record.HasField(kind)]

    @property
    def run(self):
        return self.of_kind("run")[0]

    @property
    def config(self):
        return _values(item for config in (self.run.config, *self.of_kind("config")) for item in config.update)

    @property
    def history(self):
        return [_values(row.item) for row in self.of_kind("history")]


def _values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def _records(log):
    place, pending = 7, b""  # after the file's own header
    while place + HEADER.size <= len(log):
        if (left := BLOCK - place % BLOCK) < HEADER.size:
            place += left
            continue
        _, length, kind = HEADER.unpack_from(log, place)
        place += HEADER.size + length
        pending += log[place - length : place]
        if kind in (WHOLE, LAST):
            yield Record.FromString(pending)
            pending = b""
