"""geonet as a Processing provider. QGIS's own Python needs nothing installed."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin()
