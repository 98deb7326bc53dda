"""Run by QGIS's own Python: in_qgis.py render PLAN PNG, or a test of the plugin and its FOLDER."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QDate, QDateTime, QSize, QTime
from qgis.PyQt.QtXml import QDomDocument

BOTTOM_FIRST = (
    "buildings",
    "streets",
    "cured",
    "links",
    "routes",
    "customers",
    "stops",
    "failures",
)
BOTTOM_FIRST += ("problems", "nodes", "sites", "violations", "jobs")
SOURCE = {"SOURCE": "680500,5540000 [EPSG:32632]"}
RING = [
    "680500 5540000, 680700 5540000",
    "680700 5540000, 680700 5540100, 680500 5540100, 680500 5540000",
]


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

    inked()[0].save(picture)
    # Buildings are there at all times, and would hide how little is built at first.
    settings.setLayers([layer for layer in settings.layers() if layer.name() != "buildings"])
    ink = inked()[1]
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


def with_the_plugin(folder):
    sys.path += [folder, "/usr/share/qgis/python/plugins"]
    import geonet_qgis
    import processing
    from processing.core.Processing import Processing

    Processing.initialize()
    processing.geonet = geonet_qgis.classFactory(None)
    processing.geonet.initGui()
    return processing


def on_disk(kind, shapes, path, crs="EPSG:32632"):
    layer = memory_layer(kind, shapes)
    layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
    driver = core.QgsVectorFileWriter.driverForExtension(Path(path).suffix)
    core.QgsVectorFileWriter.writeAsVectorFormat(layer, path, "utf-8", layer.crs(), driver)
    return core.QgsProject.instance().addMapLayer(core.QgsVectorLayer(str(Path(path).absolute())))


def costs_on_screen():
    layers = core.QgsProject.instance().mapLayersByName("links")
    return [round(sum(link["cost"] for link in layer.getFeatures())) for layer in layers]


def study(folder, command="study"):
    """A model in `folder`, studied. Returns the links that each of their stored styles draws."""
    processing, plan = with_the_plugin(folder), str(Path(folder, "study.gpkg"))
    options = {"SPARE": True, "FAILURES": True} if command == "study" else {"JOB_COST": 0}
    options["MODEL"] = str(Path(folder, "grid.json"))
    found = processing.runAndLoadResults(f"geonet:{command}", options | {"OUTPUT": plan})
    (links,), drawn = core.QgsProject.instance().mapLayersByName("links"), {}
    default = links.renderer().classAttribute()
    _, ids, titles, *_ = links.listStylesInDatabase()
    for id_, title in list(zip(ids, titles))[: links.listStylesInDatabase()[0]]:  # noqa: B905
        document = QDomDocument()
        document.setContent(links.getStyleFromDatabase(id_)[0])
        links.importNamedStyle(document)
        context = core.QgsRenderContext()
        context.setExpressionContext(links.createExpressionContext())
        links.renderer().startRender(context, links.fields())
        drawn[title] = 0
        for link in links.getFeatures():
            context.expressionContext().setFeature(link)
            drawn[title] += links.renderer().willRenderFeature(link, context)
        links.renderer().stopRender(context)
    loaded = sorted(layer.name() for layer in core.QgsProject.instance().mapLayers().values())
    return {"objective": found["OBJECTIVE"], "default": default, "drawn": drawn, "loaded": loaded}


def live(folder):
    """Unsaved edits, virtual fields and an overridden CRS, beside a folder named geonet."""
    processing, houses = with_the_plugin(folder), ["680550 5539990", "680690 5539990"]
    os.chdir(folder)
    Path("geonet").mkdir()
    Path("geonet", "__init__.py").touch()
    given = SOURCE | {
        "STREETS": on_disk("LineString", ["680500 5540000, 680700 5540000"], "s.gpkg")
    }

    def cost(customers, **options):
        options |= given | {"CUSTOMERS": customers, "OUTPUT": str(Path(folder, "plan.gpkg"))}
        objective = processing.runAndLoadResults("geonet:design", options)["OBJECTIVE"]
        return [round(objective), *costs_on_screen()]

    edited = on_disk("Point", houses, "edited.gpkg")
    edited.startEditing()
    edited.deleteFeature(2)
    edited.addFeature(core.QgsVectorLayerUtils.createFeature(edited, point(680520, 5539990)))
    edited.addExpressionField("1000", core.QgsField("worth", edited.fields()[1].type()))
    mistaken = on_disk("Point", houses, "mistaken.shp", "EPSG:32633")
    mistaken.setCrs(core.QgsCoordinateReferenceSystem("EPSG:32632"))
    return {"edited": cost(edited, VALUE_FIELD="worth"), "overridden": cost(mistaken)}


def point(x, y):
    return core.QgsGeometry.fromWkt(f"Point({x} {y})")


def revise(folder):
    processing, plan = with_the_plugin(folder), str(Path(folder, "plan.gpkg"))
    given = {"STREETS": memory_layer("LineString", RING), "MAX_DROP": 20, "OUTPUT": plan}
    given["CUSTOMERS"] = memory_layer("Point", ["680690 5539990"])
    processing.runAndLoadResults("geonet:design", SOURCE | given)
    shutil.copy(plan, first := Path(folder, "first.gpkg"))
    (links,) = core.QgsProject.instance().mapLayersByName("links")
    lock = links.fields().indexOf("lock")
    found = {"widget": links.editorWidgetSetup(lock).type(), "costs": costs_on_screen()}
    links.startEditing()
    for link in links.getFeatures("kind = 'trench'"):
        links.changeAttributeValue(link.id(), lock, "forbid")
    try:
        processing.run("geonet:protect", {"PLAN": plan, "OUTPUT": plan})
    except core.QgsProcessingException:
        found["refused"] = links.isModified()
    processing.runAndLoadResults("geonet:revise", {"PLAN": "links"})
    found["costs"] += costs_on_screen()
    links.startEditing()
    short_cut = core.QgsGeometry.fromWkt("LineString(680501 5540051, 680699 5540049)")
    links.addFeature(core.QgsVectorLayerUtils.createFeature(links, short_cut))
    last = processing.runAndLoadResults("geonet:revise", {"PLAN": links})["OUTPUT"]
    found["costs"] += costs_on_screen()
    both = {"FIRST_PLAN": str(first), "SECOND_PLAN": last, "OUTPUT": str(Path(folder, "c.gpkg"))}
    processing.runAndLoadResults("geonet:compare", both)
    (changes,) = core.QgsProject.instance().mapLayersByName("changes")
    return found | {"changes": changes.renderer().classAttribute()}


def install(folder, wheel, python):
    processing = with_the_plugin(folder)
    os.environ["PIP_NO_INDEX"] = os.environ["PIP_DISABLE_PIP_VERSION_CHECK"] = "1"
    place = str(Path(folder, "environment"))
    processing.run("geonet:install", {"WHEEL": wheel, "PYTHON": python, "FOLDER": place})
    return processing.run("geonet:report", {"PLAN": wheel, "OUTPUT": "unused.html"})


def process(folder):
    processing = with_the_plugin(folder)
    streets, houses = (
        memory_layer("LineString", RING),
        memory_layer("Point", ["680550 5539990", "680690 5539990"]),
    )
    houses.selectByIds([1])
    design = SOURCE | {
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
        "restore", SOURCE | {"PLANT": streets, "DAMAGED_FIELD": "broken", "CUSTOMERS": houses}
    )
    results["patrol"] = run("patrol", {"NETWORK": streets, "STEPS": 3})
    found = {name: round(result["OBJECTIVE"]) for name, result in results.items()}
    found["style"] = "kind" in (
        core.QgsProject.instance().mapLayersByName("links")[0].renderer().classAttribute()
    )

    model = core.QgsProcessingModelAlgorithm()
    first, second = (
        core.QgsProcessingModelChildAlgorithm(f"geonet:{name}") for name in ("design", "protect")
    )
    given = core.QgsProcessingModelChildParameterSource
    for name, value in (
        SOURCE | {"STREETS": streets.id(), "CUSTOMERS": houses.id(), "MAX_DROP": 20}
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
    # A job in the background ignores SIGINT, and so would the geonet that Cancel sends it to.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    application = core.QgsApplication([], False)
    core.QgsSettings().setValue("core/NewsFeed/httpsfeedqgisorg/disabled", True)
    for check in ("qgis/checkVersion", "app/plugin_installer/checkOnStart"):
        core.QgsSettings().setValue(check, False)
    application.initQgis()
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])), flush=True)
    core.QgsProject.instance().clear()
