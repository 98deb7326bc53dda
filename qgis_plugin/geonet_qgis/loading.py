"""A plan's layers in the project."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from qgis import core

from .live_layers import file_of, parts_of

BOTTOM_FIRST = (
    *(
        "service_areas",
        "buildings",
        "barriers",
        "streets",
        "cured",
        "site_failures",
        "links",
        "changes",
        "routes",
    ),
    *("customers", "stops", "failures", "problems", "equipment", "forbidden_sites", "sites"),
    *("point_changes", "depots", "nodes", "violations", "jobs"),
)


class _Styler(core.QgsProcessingLayerPostProcessorInterface):
    """Processing loads a layer without the style that is stored with it."""

    alive: list = []  # noqa: RUF012 - QGIS does not keep the Python half of these alive.

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        layer.loadDefaultStyle()
        layer.triggerRepaint()


def loaded_from(path: str, context: Any) -> list:
    layers = context.project().mapLayers().values() if context.project() else ()
    return [layer for layer in layers if file_of(layer) == Path(path).resolve()]


def end_editing(path: str, context: Any, save: bool) -> None:
    for layer in loaded_from(path, context):
        if layer.isModified() and not save:
            raise core.QgsProcessingException(
                f"The plan's layer {layer.name()} has unsaved edits. Save or discard them first."
            )
        if layer.isEditable() and not layer.commitChanges():
            raise core.QgsProcessingException(
                f"The edits of {layer.name()} could not be saved: {' '.join(layer.commitErrors())}"
            )


def _tables(path: str) -> set:
    with closing(sqlite3.connect(path)) as plan:
        return {name for (name,) in plan.execute("SELECT table_name FROM gpkg_contents")}


def reload(asked: str, path: str, context: Any, restyle: bool) -> None:
    """Layers of the plan that was `asked` for follow it to `path`, which differs if it was locked."""
    present, layers = _tables(path), loaded_from(asked, context)
    sources = {layer: parts_of(layer) | {"path": path} for layer in layers}
    for layer in layers:  # They share one connection, which is to the old file until all let go.
        layer.setDataSource("", layer.name(), "ogr", core.QgsDataProvider.ProviderOptions())
    for layer, parts in sources.items():
        if parts.get("layerName") and parts["layerName"] not in present:
            context.project().removeMapLayer(layer)
            continue
        source = core.QgsProviderRegistry.instance().encodeUri("ogr", parts)
        layer.setDataSource(source, layer.name(), "ogr", core.QgsDataProvider.ProviderOptions())
        layer.dataProvider().reloadData()
        if restyle:
            layer.loadDefaultStyle()
        layer.triggerRepaint()


def load(path: str, context: Any) -> None:
    """Those of its layers that the project lacks."""
    present = _tables(path)
    shown = {parts_of(layer).get("layerName") for layer in loaded_from(path, context)}
    for rank, name in enumerate(BOTTOM_FIRST):
        # It has the longer name where the user has added a layer of the other.
        name = f"plan_{name}" if f"plan_{name}" in present else name
        if name in present - shown:
            details = core.QgsProcessingContext.LayerDetails(name, context.project(), name)
            details.forceName, details.groupName = True, Path(path).stem
            details.layerSortKey = rank
            _Styler.alive.append(_Styler())
            details.setPostProcessor(_Styler.alive[-1])
            context.addLayerToLoadOnCompletion(f"{path}|layername={name}", details)
