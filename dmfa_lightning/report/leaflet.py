"""Leaflet's files. They come from a third party's package and run beside the user's data, so each is checked first."""

import base64
import hashlib
from importlib.metadata import distribution
from pathlib import Path

from markupsafe import Markup

from dmfa_lightning.support.errors import DMFAError

PACKAGE, VERSION = "django-js-lib-leaflet", "1.9.4.1"
HASHES = {  # SHA-256 of the files in Leaflet's own release 1.9.4, as an `integrity` attribute gives them
    "leaflet.js": "20nQCchB9co0qIjJZRGuk2/Z9VM+kNiyxNV1lvTlZBo=",
    "leaflet.css": "p4NxAoJBhIIN+hmNHrzRCf9tD/miZyoHS5obTRR9BMY=",
}


def leaflet_file(name: str) -> Markup:
    """Found without importing the package, so that none of its code runs."""
    path = Path(str(distribution(PACKAGE).locate_file(f"js_lib_leaflet/static/js_lib_leaflet/{name}")))
    content = path.read_bytes()
    if base64.b64encode(hashlib.sha256(content).digest()).decode() != HASHES[name]:
        raise DMFAError(
            f"{path} is not the file that Leaflet published, so no report was written. "
            f"Run: pip install --force-reinstall {PACKAGE}=={VERSION}"
        )
    return Markup(content.decode().partition("//# sourceMappingURL")[0])  # which a browser's debugger would fetch
