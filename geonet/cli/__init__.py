"""The command line. Each command calls the function of the same name in `geonet`."""

from geonet.cli.app import app


def main() -> None:
    app(prog_name="geonet")
