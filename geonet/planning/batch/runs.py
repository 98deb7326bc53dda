"""One run of a batch, and the two places where it can be done."""

import contextlib
import json
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

from geonet.arrays import Mask
from geonet.errors import GeonetError, InputError, optional_import
from geonet.exporters.geopackage import check_destination
from geonet.planning.design.recipe import design
from geonet.planning.inputs.layers import Inputs
from geonet.planning.outputs.saving import limits_of
from geonet.planning.reinforce.recipe import reinforce
from geonet.settings.config import Settings, resolve

log = logging.getLogger("geonet")

ATTEMPTS = 2
WORKER_SECONDS = 20
CONNECT_SECONDS = 10


class Run(NamedTuple):
    name: str
    scenario: str | None
    area: str | None
    config: Path | dict[str, Any]  # For messages to name. `stated` has what it says.
    stated: dict[str, Any]
    among: Mask | None
    folder: Path
    key: str  # Changes whenever anything that the plan depends on does.
    overwrite: bool

    @property
    def plan(self) -> Path:
        return self.folder / f"{self.name}.gpkg"


Finished = Iterator[tuple[Run, dict[str, Any]]]


def settings_of(config: Path | dict[str, Any], stated: dict[str, Any]) -> Settings:
    """Plant with no one to connect is reinforced."""
    is_plant_alone = "plant" in stated and "customers" not in stated
    return resolve("reinforce" if is_plant_alone else "design", {"config": config}, stated)


def do(run: Run) -> dict[str, Any]:
    try:
        settings = settings_of(run.config, run.stated)
        check_destination(run.plan, run.overwrite, settings.files)
        posed = settings, Inputs(settings.reading), limits_of(settings.run)
        plan = design(*posed, run.among) if settings.command == "design" else reinforce(*posed)
        plan.summary["batch_key"] = run.key
        return plan.figures() | {"plan": plan.to_file(run.plan, overwrite=run.overwrite).name}
    except GeonetError as error:
        return {"error": str(error)}


def serve() -> None:
    """The worker's side of `_in_a_process`."""
    with contextlib.suppress(KeyboardInterrupt):
        print(json.dumps(do(pickle.load(sys.stdin.buffer))))


def _in_a_process(run: Run, stopping: list[bool]) -> dict[str, Any]:
    """A process of its own loses nothing else if it dies, and needs no main guard of the caller."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    for _ in range(ATTEMPTS):
        worker = subprocess.run(
            command, input=pickle.dumps(run), capture_output=True, env=environment
        )
        if worker.returncode == 0 and worker.stdout:
            return dict(json.loads(worker.stdout))
        if stopping:
            break
    last_words = worker.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return {"error": f"Its process ended with status {worker.returncode}. {last_words}".strip()}


def on_this_machine(runs: list[Run], jobs: int | None) -> Finished:
    stopping: list[bool] = []
    pool = ThreadPoolExecutor(jobs or os.cpu_count())
    try:
        futures = {pool.submit(_in_a_process, run, stopping): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        stopping.append(True)
        pool.shutdown(cancel_futures=True)


def on_dask(runs: list[Run], address: str) -> Finished:
    """Workers need geonet, and the same paths to the inputs and the output folder."""
    distributed = optional_import("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or leave it out."
        ) from None
    with client:
        if runs and not client.nthreads():
            log.warning(f"The Dask scheduler has no workers. Waiting {WORKER_SECONDS} s for one.")
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The Dask scheduler at {address} has no workers. Start one with "
                    f"`dask worker {address}`, or leave out --scheduler."
                ) from None
        # Dask would take a bare tuple apart to look for tasks in it.
        futures = {client.submit(_do_packed, pickle.dumps(run), pure=False): run for run in runs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except Exception as error:  # Whatever a worker died of, the other runs go on.
                yield futures[future], {"error": f"Its worker failed: {error!r}"}


def _do_packed(run: bytes) -> dict[str, Any]:
    return do(pickle.loads(run))
