"""Public networks, which are not part of the project. SKRECIP_DATA names another directory."""

import json
import os
from pathlib import Path

DATA = Path(os.environ.get("SKRECIP_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))

REFERENCE = json.loads((DATA / "reference.json").read_text()) if DATA.is_dir() else {}
