"""From what a scenario says of a train's controller to the object that drives it."""

from collections.abc import Callable, Iterable
from importlib import import_module
from inspect import Parameter, signature
from typing import Any

from mpcrail.errors import InputError, unknown, within
from mpcrail.scenario.scenario import Scenario

BASELINE = "time-optimal"
BUILT_IN = {
    "mpc": "planners.controllers.mpc:Mpc",
    "mpc-casadi": "planners.controllers.mpc:MpcCasadi",
    "mpc-paper": "planners.controllers.paper:MpcPaper",
    "eco": "planners.controllers.mpc:Eco",
    "feed-forward": "planners.controllers.mpc:FeedForward",
    "pid": "planners.controllers.drivers:Pid",
    "bang-bang": "planners.controllers.drivers:BangBang",
    "proportional": "planners.controllers.drivers:Proportional",
    "notch": "planners.controllers.drivers:Notch",
    "full-throttle": "planners.controllers.drivers:FullThrottle",
    "playback": "planners.controllers.playback:Playback",
    "random": "planners.controllers.drivers:RandomDriver",
}
FORMER_PATHS = {  # scenarios and studies that were stored with these still name them
    "planners.mpc:Mpc": "mpc",
    "planners.mpc:MpcCasadi": "mpc-casadi",
    "planners.paper:MpcPaper": "mpc-paper",
    "planners.eco:Eco": "eco",
}


def _split(choice: Any) -> tuple[Any, dict[str, Any]]:
    if not isinstance(choice, dict):
        return choice, {}
    if "name" not in choice:
        raise InputError("name: is missing; write it as {name: mpc, horizon: 20}")
    return choice["name"], {str(key): value for key, value in choice.items() if key != "name"}


def names_code(choice: Any) -> bool:
    name = choice.get("name") if isinstance(choice, dict) else choice
    return isinstance(name, str) and ":" in name


def controller_path(chosen: Any) -> str:
    """How a file names a class, an object or a function: by a built-in name, or module:Class."""
    named = chosen if hasattr(chosen, "__name__") else type(chosen)
    path = f"{named.__module__}:{named.__name__}"
    return next((name for name, other in BUILT_IN.items() if other == path), path)


def controller_name(choice: Any) -> str:
    """What the summary calls a controller."""
    chosen = _split(choice)[0]
    return chosen if isinstance(chosen, str) else controller_path(chosen).rpartition(":")[2]


def make_controller(choice: Any) -> Any:
    """An object with a `force` method, a function, or None for the time-optimal driver."""
    chosen, options = _split(choice)
    if isinstance(chosen, str) and chosen != BASELINE:
        if chosen not in BUILT_IN and ":" not in chosen:
            raise unknown("controller", chosen, [BASELINE, *BUILT_IN])
        chosen = _import(BUILT_IN.get(FORMER_PATHS.get(chosen, chosen), chosen))
    if isinstance(chosen, type):
        chosen = _construct(chosen, options)
    elif options:
        raise InputError(f"{controller_name(choice)} takes no options; remove {', '.join(options)}")
    if isinstance(chosen, str):
        return None
    if not callable(getattr(chosen, "force", chosen)):
        raise InputError(
            "should be a controller's name, module:Class, a function of the observation or an"
            f" object with a force method, not {chosen!r:.60}"
        )
    return chosen


def _import(path: str) -> Any:
    module, _, name = path.partition(":")
    try:
        return getattr(import_module(module), name)
    except Exception as error:
        raise InputError(f"cannot load {path!r}: {type(error).__name__}: {error}") from error


def _construct(kind: Callable[..., Any], options: dict[str, Any]) -> Any:
    known: list[str] = []
    for base in kind.__mro__[:-1] if options else ():  # type: ignore[attr-defined]
        if "__init__" in vars(base):
            parameters = list(signature(base.__init__).parameters.values())[1:]
            known += [p.name for p in parameters if p.kind != Parameter.VAR_KEYWORD]
            if all(p.kind != Parameter.VAR_KEYWORD for p in parameters):
                for option in options.keys() - known:
                    raise unknown("option", option, known)
                break
    try:
        return kind(**options)
    except (TypeError, ValueError) as error:
        raise InputError(str(error)) from error


def check_controllers(scenario: Scenario) -> None:
    """Refuse unknown names and bad options, trying each distinct choice once."""
    seen = {repr(name) for name in (BASELINE, *BUILT_IN) if name != "playback"}
    for row, train in enumerate(scenario.trains):
        if repr(train.controller) not in seen:
            seen.add(repr(train.controller))
            with within(f"trains[{row}].controller"):
                make_controller(train.controller)


def distinct_choices(choices: Iterable[Any]) -> list[Any]:
    return list({repr(choice): choice for choice in choices}.values())
