"""mpcrail: a trajectory planner and ATO/ATP testbed for railways.

result = mpcrail.run(mpcrail.example("zhou-3"))
result.summary, result.trajectory, result.plot()
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcrail.release import VERSION

if TYPE_CHECKING:
    from mpcrail.analyses.curves import curves as curves
    from mpcrail.analyses.planning import plan as plan
    from mpcrail.analyses.prediction import Prediction as Prediction
    from mpcrail.analyses.prediction import predict as predict
    from mpcrail.capacity.headways import headway as headway
    from mpcrail.capacity.headways import steady_headway_s as steady_headway_s
    from mpcrail.capacity.placement import signals as signals
    from mpcrail.checking import check as check
    from mpcrail.environments import environment as environment
    from mpcrail.errors import InputError as InputError
    from mpcrail.files.blendinger import read_blendinger as read_blendinger
    from mpcrail.files.loading import example as example
    from mpcrail.files.loading import examples as examples
    from mpcrail.files.loading import load as load
    from mpcrail.files.loading import single_train as single_train
    from mpcrail.files.schema import schema as schema
    from mpcrail.importers.importing import import_scenario as import_scenario
    from mpcrail.interruption import Interrupted as Interrupted
    from mpcrail.loop.runs import run as run
    from mpcrail.loop.simulation import Simulation as Simulation
    from mpcrail.power.shifting import demand as demand
    from mpcrail.power.shifting import shift_load as shift_load
    from mpcrail.results.result import Result as Result
    from mpcrail.scenario.scenario import Scenario as Scenario
    from mpcrail.scenario.traction import motor_table as motor_table
    from mpcrail.studies.comparison import compare as compare
    from mpcrail.studies.study import study as study
    from planners.controllers.mpc import Eco as Eco
    from planners.controllers.mpc import Mpc as Mpc
    from planners.controllers.mpc import MpcCasadi as MpcCasadi
    from planners.controllers.paper import MpcPaper as MpcPaper
    from planners.interface import Briefing as Briefing
    from planners.interface import Controller as Controller
    from planners.observation import Observation as Observation
    from planners.observation import TimingPoint as TimingPoint
    from planners.observation import TrainAhead as TrainAhead

__version__ = VERSION

# Imported on first use, so that `mpcrail --help` does not wait for numba and pandas.
_EXPORTS = {
    "mpcrail.checking": ("check",),
    "mpcrail.errors": ("InputError",),
    "mpcrail.files.loading": ("example", "examples", "load", "single_train"),
    "mpcrail.files.blendinger": ("read_blendinger",),
    "mpcrail.files.schema": ("schema",),
    "mpcrail.importers.importing": ("import_scenario",),
    "mpcrail.interruption": ("Interrupted",),
    "mpcrail.analyses.prediction": ("Prediction", "predict"),
    "mpcrail.analyses.curves": ("curves",),
    "mpcrail.studies.study": ("study",),
    "mpcrail.analyses.planning": ("plan",),
    "mpcrail.studies.comparison": ("compare",),
    "planners.observation": ("Observation", "TimingPoint", "TrainAhead"),
    "mpcrail.capacity.headways": ("headway", "steady_headway_s"),
    "mpcrail.capacity.placement": ("signals",),
    "mpcrail.power.shifting": ("demand", "shift_load"),
    "mpcrail.scenario.traction": ("motor_table",),
    "mpcrail.results.result": ("Result",),
    "mpcrail.scenario.scenario": ("Scenario",),
    "mpcrail.loop.simulation": ("Simulation",),
    "mpcrail.loop.runs": ("run",),
    "mpcrail.environments": ("environment",),
    "planners.interface": ("Briefing", "Controller"),
    "planners.controllers.mpc": ("Eco", "Mpc", "MpcCasadi"),
    "planners.controllers.paper": ("MpcPaper",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mpcrail' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__


def _refuse_shadows() -> None:
    for package in ("plant", "planners"):
        spec = find_spec(package)
        ours = Path(__file__).resolve().parent.parent / package / "__init__.py"
        if spec is not None and spec.origin is not None and Path(spec.origin).resolve() != ours:
            raise ImportError(f"{spec.origin} hides mpcrail's own {package!r} package: rename it")


_refuse_shadows()
