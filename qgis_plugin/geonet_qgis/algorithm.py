"""One geonet command as a Processing algorithm."""

from typing import Any

from qgis import core

from .commands import Command
from .loading import end_editing, load, reload
from .memory import recall, remember
from .parameters import argument_of, option_of, parameter_of, value_of
from .runner import run

FIGURES = ("objective", "bound", "gap")


class Algorithm(core.QgsProcessingAlgorithm):
    """Only `processAlgorithm` runs outside the main thread, so it touches no layer."""

    def __init__(self, command: Command) -> None:
        super().__init__()
        self._command = command
        self._arguments: list = []
        self._asked = self._written = ""
        self._load = False
        self._inputs: dict = {}

    def createInstance(self) -> "Algorithm":
        return Algorithm(self._command)

    def name(self) -> str:
        return self._command.name

    def displayName(self) -> str:
        return self._command.title

    def shortHelpString(self) -> str:
        return self._command.help

    def initAlgorithm(self, config: Any = None) -> None:
        for entry in self._command.inputs:
            self.addParameter(parameter_of(entry))
        destination = core.QgsProcessingParameterFileDestination
        if kinds := self._command.writes:
            self.addParameter(destination("OUTPUT", "File", kinds))
            return
        self.addParameter(core.QgsProcessingParameterBoolean("LOAD", "Load the styled plan", True))
        in_place, compares = (self.name() == name for name in ("revise", "compare"))
        label = "Another file for it" if in_place else "Comparison" if compares else "Plan"
        self.addParameter(
            destination("OUTPUT", label, "GeoPackage (*.gpkg)", None, in_place, not in_place)
        )
        if not compares:
            self.addOutput(core.QgsProcessingOutputVectorLayer("LINKS", "Links"))
            self.addOutput(core.QgsProcessingOutputString("STATUS", "Status"))
            for figure in FIGURES:
                self.addOutput(core.QgsProcessingOutputNumber(figure.upper(), figure.title()))

    def prepareAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> bool:
        values = {
            entry: value
            for entry in self._command.inputs
            if (value := value_of(entry, self, parameters, context, feedback))
        }
        plans = [value for entry, value in values.items() if entry.name.endswith("PLAN")]
        self._asked = self.parameterAsFileOutput(parameters, "OUTPUT", context) or plans[0]
        for path in plans:
            end_editing(path, context, save=self.name() == "revise")
        end_editing(self._asked, context, save=False)
        self._inputs = recall(plans[0], context) if plans else {}
        if self.name() in ("design", "revise"):
            values = self._as_before(values, parameters, context, feedback)
        self._arguments = [argument_of(entry, value) for entry, value in values.items()]
        self._load = not self._command.writes and self.parameterAsBoolean(
            parameters, "LOAD", context
        )
        return True

    def _as_before(self, values: dict, parameters: dict, context: Any, feedback: Any) -> dict:
        """`values`, with those that the plan was made from. Also notes them for the next time."""
        before, self._inputs, given = self._inputs, {}, set(map(option_of, values))
        for entry in self._command.inputs:
            layer_id = ""
            if entry in values and entry.kind == "layer":
                layer = self.parameterAsVectorLayer(parameters, entry.name, context)
                is_part = isinstance(
                    parameters[entry.name], core.QgsProcessingFeatureSourceDefinition
                )
                layer_id = "" if layer is None or is_part else layer.id()
            elif entry.name in before and option_of(entry) not in given:
                values[entry], layer_id = before[entry.name]
                if context.project().mapLayer(layer_id):
                    values[entry] = value_of(entry, self, {entry.name: layer_id}, context, feedback)
            if entry in values and entry.name not in ("PLAN", "BUILT", "OVERWRITE"):
                self._inputs[entry.name] = values[entry], layer_id
        return values

    def processAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> dict:
        feedback.setProgress(5)
        verb, output = self._command.runs or self.name(), f"--output={self._asked}"
        limit = self.parameterAsDouble(parameters, "TIME_LIMIT", context) or 30
        figures = run([verb, *self._arguments, output, "--json"], limit, feedback)
        if not figures:
            return {}
        self._written = path = figures["output"]
        said = figures.get("revision") or figures.get("difference") or {}
        for key, figure in said.items():
            if isinstance(figure, (int, float)):
                feedback.pushInfo(f"{key.replace('_', ' ')}: {figure:,.6g}")
        if "violations" in figures:
            feedback.pushInfo(f"Limits broken: {figures['violations']:,}")
        if "status" not in figures:
            return {"OUTPUT": path}
        feedback.pushInfo(", ".join(f"{key} {figures[key]}" for key in ("status", *FIGURES)))
        results = {key.upper(): figures[key] for key in ("status", *FIGURES)}
        return results | {"OUTPUT": path, "LINKS": f"{path}|layername=links"}

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict:
        if self._written and not self._command.writes:
            remember(self._written, self._inputs, context)
            reload(self._asked, self._written, context, restyle=self._load)
            if self._load:
                load(self._written, context)
        return {}
