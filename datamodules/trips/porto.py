"""`data=porto`: a year of taxi trips (Moreira-Matias et al. 2013, doi:10.24432/C55W25, CC BY 4.0)."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dmfa_lightning.datamodules.download import download_path, fetch
from dmfa_lightning.datamodules.formats import InputFile, find_files
from dmfa_lightning.datamodules.records import Reading
from dmfa_lightning.datamodules.trips.source import TripSource
from dmfa_lightning.support.errors import DMFAError

URL = "https://archive.ics.uci.edu/static/public/339/taxi+service+trajectory+prediction+challenge+ecml+pkdd+2015.zip"
ARCHIVE, TABLE = "porto.zip", "train.csv"
# As other projects report them, so a difference is no error.
ARCHIVE_BYTES = 534_065_916
TABLE_SHA256 = "2891d03ea99ce0fc203daedd434848a1a8baa7a8fb6da10f8d7ff26559efff6d"


@dataclass(frozen=True)
class PortoSource(TripSource):
    """Reads `path` if there is one, and else the public archive, which it downloads once."""

    projected: bool | None = False
    centre: Sequence[float] | None = (-8.611, 41.1496)
    max_step: float | None = 5000.0
    url: str = URL

    def fingerprint(self) -> dict[str, Any]:
        return self._fingerprint([]) if self.path is None else super().fingerprint()

    def read(self) -> Reading:
        if self.path is not None:
            return super().read()
        is_new = not download_path(self.url, ARCHIVE).exists()
        archive, notes = fetch(self.url, ARCHIVE, ARCHIVE_BYTES), []
        try:
            files = find_files(str(archive), prefer=TABLE)
            if is_new and (digest := _sha256(files[0])) != TABLE_SHA256:
                notes.append(f"warning: {TABLE} may be another edition; its SHA-256 is {digest}, not {TABLE_SHA256}")
        except DMFAError as error:
            archive.unlink(missing_ok=True)
            raise DMFAError(f"{error}\nThe download was removed: repeat the command, or set data.path=FILE.") from None
        return self.read_files(files, notes)

    def _files(self) -> list[InputFile]:
        return find_files(str(self.path), prefer=TABLE)


def _sha256(file: InputFile) -> str:
    """Reading to the end also checks the CRC of the zip inside the zip."""
    with file.open() as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
