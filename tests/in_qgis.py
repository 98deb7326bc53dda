"""Run by QGIS's own Python: in_qgis.py render PLAN PNG, or in_qgis.py process FOLDER."""

import json
import sys
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QDate, QDateTime, QSize, QTime

BOTTOM_FIRST = ("streets", "links", "routes", "customers", "stops", "failures", "problems", "nodes")


def render(plan, picture):
    opened = [core.QgsVectorLayer(f"{plan}|layername={name}", name) for name in BOTTOM_FIRST]
    layers = {layer.name(): layer for layer in opened if layer.isValid()}
    settings = core.QgsMapSettings()
    settings.setLayers(list(layers.values())[::-1])
    settings.setDestinationCrs(layers["links"].crs())
    settings.setOutputSize(QSize(1100, 900))
    settings.setExtent(layers["links"].extent().buffered(50))
    context = core.QgsExpressionContext()
    context.appendScope(core.QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)

    def inked():
        job = core.QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        image = job.renderedImage()
        return image, sum(
            image.pixel(x, y) != 0xFFFFFFFF for x in range(0, 1100, 3) for y in range(0, 900, 3)
        )

    image, ink = inked()
    image.save(picture)
    settings.setIsTemporal(True)
    for name in {"links", "customers"} & set(layers):  # QGIS 3.22 leaves this box to be ticked.
        layers[name].temporalProperties().setIsActive(True)
    days = [QDateTime(QDate(2027, 5, day), QTime()) for day in (1, 2)]
    settings.setTemporalRange(core.QgsDateTimeRange(*days))
    styles = {
        name: getattr(layer.renderer(), "classAttribute", str)() for name, layer in layers.items()
    }
    return {"styles": styles, "ink": ink, "early_ink": inked()[1]}


def memory_layer(kind, shapes):
    layer = core.QgsVectorLayer(f"{kind}?crs=EPSG:32632&field=broken:integer", kind, "memory")
    for shape in shapes:
        feature = core.QgsFeature(layer.fields())
        feature.setGeometry(core.QgsGeometry.fromWkt(f"{kind}({shape})"))
        feature.setAttributes([1])
        layer.dataProvider().addFeature(feature)
    return core.QgsProject.instance().addMapLayer(layer)


def process(folder):
    sys.path += [folder, "/usr/share/qgis/python/plugins"]
    import geonet_qgis
    import processing
    from processing.core.Processing import Processing

    Processing.initialize()
    plugin = geonet_qgis.classFactory(None)
    plugin.initGui()
    ring = [
        "680500 5540000, 680700 5540000",
        "680700 5540000, 680700 5540100, 680500 5540100, 680500 5540000",
    ]
    streets, houses = (
        memory_layer("LineString", ring),
        memory_layer("Point", ["680550 5539990", "680690 5539990"]),
    )
    houses.selectByIds([1])
    source = {"SOURCE": "680500,5540000 [EPSG:32632]"}
    design = source | {
        "STREETS": streets,
        "CUSTOMERS": core.QgsProcessingFeatureSourceDefinition(houses.id(), True),
        "MAX_DROP": 20,
    }

    def run(name, inputs, runner=processing.run, **options):
        return runner(
            f"geonet:{name}", inputs | {"OUTPUT": str(Path(folder, f"{name}.gpkg"))}, **options
        )

    results = {"design": run("design", design, processing.runAndLoadResults)}
    plan = {"PLAN": results["design"]["OUTPUT"]}
    results["protect"], results["sequence"] = run("protect", plan), run("sequence", plan)
    results["restore"] = run(
        "restore", source | {"PLANT": streets, "DAMAGED_FIELD": "broken", "CUSTOMERS": houses}
    )
    results["patrol"] = run("patrol", {"NETWORK": streets, "STEPS": 3})
    found = {name: round(result["OBJECTIVE"]) for name, result in results.items()}
    found["style"] = (
        core.QgsProject.instance().mapLayersByName("links")[0].renderer().classAttribute()
    )

    model = core.QgsProcessingModelAlgorithm()
    first, second = (
        core.QgsProcessingModelChildAlgorithm(f"geonet:{name}") for name in ("design", "protect")
    )
    given = core.QgsProcessingModelChildParameterSource
    for name, value in (
        source | {"STREETS": streets.id(), "CUSTOMERS": houses.id(), "MAX_DROP": 20}
    ).items():
        first.addParameterSources(name, [given.fromStaticValue(value)])
    second.addParameterSources(
        "PLAN", [given.fromChildOutput(model.addChildAlgorithm(first), "OUTPUT")]
    )
    output = core.QgsProcessingModelOutput("plan")
    output.setChildOutputName("OUTPUT")
    output.setChildId("protect")
    second.setChildId("protect")
    second.setModelOutputs({"plan": output})
    model.addChildAlgorithm(second)
    model.updateDestinationParameters()
    key = model.destinationParameterDefinitions()[0].name()
    found["model"] = Path(
        processing.run(model, {key: str(Path(folder, "model.gpkg"))})[key]
    ).exists()

    feedback = core.QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda _: feedback.cancel())
    found["cancelled"] = "OBJECTIVE" not in run(
        "patrol", {"NETWORK": streets, "STEPS": 1}, feedback=feedback
    )
    try:
        run("patrol", {"NETWORK": streets})
    except core.QgsProcessingException as error:
        found["error"] = str(error)
    return found


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    print(
        json.dumps({"render": render, "process": process}[sys.argv[1]](*sys.argv[2:])), flush=True
    )
    core.QgsProject.instance().clear()
