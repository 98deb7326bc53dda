"""Run geonet as a process of its own."""

import json
import os
import queue
import re
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException

SETTING = "GEONET_PYTHON"
SECONDS_TO_SAVE = 15  # After Cancel, before the process is killed.
# QGIS points these at its own libraries, which are not the ones that geonet was installed with.
_QGIS_ONLY = ("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH")


def _launcher() -> list:
    named = ProcessingConfig.getSetting(SETTING) or os.environ.get(SETTING)
    if named:
        place = Path(named).expanduser()
        for python in (
            place,
            place / "bin" / "python",
            place / "Scripts" / "python.exe",
            place / "python.exe",
        ):
            if python.is_file():
                return [str(python)] if python.stem == "geonet" else [str(python), "-m", "geonet"]
    elif script := shutil.which("geonet"):
        return [script]
    raise QgsProcessingException(
        f"geonet was not found{f' at {named}' if named else ''}. "
        "Name its environment under Settings > "
        f"Options > Processing > Providers > geonet, or in the variable {SETTING}."
    )


def run(arguments: list, time_limit: float, feedback: Any) -> dict:
    """geonet's figures. Cancelling asks it for the best plan so far, and gives {} if it has none."""
    command = [*_launcher(), *arguments]
    feedback.pushCommandInfo(subprocess.list2cmdline(command))
    environment = {key: value for key, value in os.environ.items() if key not in _QGIS_ONLY}
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            env=environment | {"PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        with process:
            said = _follow(process, time_limit, feedback)
        output.seek(0)
        figures = output.read()
    if figures or feedback.isCanceled():
        return json.loads(figures or "{}")
    first_error = next((at for at, line in enumerate(said) if line.startswith("Error")), -3)
    raise QgsProcessingException(
        "\n".join(said[first_error:]) or f"geonet ended with status {process.returncode}."
    )


def _follow(process: subprocess.Popen, time_limit: float, feedback: Any) -> list:
    lines: queue.Queue = queue.Queue()
    reader = threading.Thread(
        target=lambda: [lines.put(line.rstrip()) for line in process.stderr], daemon=True
    )
    reader.start()
    said, cancelled_at = [], None
    while reader.is_alive() or not lines.empty():
        if feedback.isCanceled() and cancelled_at is None:
            cancelled_at = time.monotonic()
            process.send_signal(signal.SIGTERM if os.name == "nt" else signal.SIGINT)
        if cancelled_at and time.monotonic() > cancelled_at + SECONDS_TO_SAVE:
            process.kill()
        try:
            said.append(line := lines.get(timeout=0.1))
        except queue.Empty:
            continue
        if solving := re.match(r"Solving: ([\d.]+) s", line):
            feedback.setProgress(min(95, 10 + 85 * float(solving[1]) / max(time_limit, 1)))
            feedback.setProgressText(line)
        elif not line.startswith("Error"):
            (feedback.pushWarning if line.startswith("Warning") else feedback.pushInfo)(line)
    return said
