"""Build the zip that QGIS installs: python qgis_plugin/build.py [ZIP]."""

import sys
import zipfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def build(target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(HERE.parent / "LICENSE", "geonet_qgis/LICENSE")
        for path in sorted((HERE / "geonet_qgis").iterdir()):
            if path.is_file():
                archive.write(path, path.relative_to(HERE))
    return target


if __name__ == "__main__":
    print(build(Path(sys.argv[1]) if sys.argv[1:] else HERE.parent / "dist" / "geonet_qgis.zip"))
