"""Every engine, and which of them can price a problem."""

from functools import cache
from importlib import import_module
from pkgutil import walk_packages
from typing import Any

from engines.engine import Engine
from engines.errors import Refusal
from engines.identities import as_knock_out, is_knock_in
from engines.spec.methods import PLAIN_METHODS, Method
from engines.terms.problem import AnyProblem

FOLDERS = ("analytic", "fourier", "quadrature", "pde", "lattice", "simulation")


@cache
def all_engines() -> tuple[Engine, ...]:
    """The `ENGINES` of each module under the methods' folders, quickest first."""
    found: list[Engine] = []
    for folder in FOLDERS:
        package = import_module(f"engines.{folder}")
        for module in walk_packages(package.__path__, f"{package.__name__}."):
            found += getattr(import_module(module.name), "ENGINES", ())
    return tuple(sorted(found, key=lambda engine: (engine.rank, engine.name)))


def _kind(problem: AnyProblem) -> type:
    return type(problem.contract)


@cache
def _offered(contract_type: type, method_type: str) -> tuple[Engine, ...]:
    named = [e for e in all_engines() if (e.auto if method_type == "auto" else e.method == method_type)]
    return tuple(engine for engine in named if contract_type in engine.contracts)


@cache
def _automatic(contract_type: type) -> list[tuple[Engine, Method]]:
    return [(engine, PLAIN_METHODS[engine.method]) for engine in _offered(contract_type, "auto")]


def objection(engine: Engine, problem: AnyProblem, method: Method) -> str | None:
    """Why this engine cannot price this problem, if it cannot."""
    if not engine.knock_in and is_knock_in(problem):
        contract: Any = problem.contract
        if contract.exercise != "european":
            return "takes no knock-in with early exercise"
        problem = as_knock_out(problem)
    return engine.refuses(problem, method)


def candidates(problem: AnyProblem, method: Method) -> list[tuple[Engine, Method]]:
    """The engines that might price this, quickest first, each with the method to give it. None is asked yet."""
    if method.type == "auto":
        return _automatic(_kind(problem))
    options = method.options().keys()
    return [(engine, method) for engine in _offered(_kind(problem), method.type) if options <= engine.options]


def suitable_methods(problem: AnyProblem) -> list[str]:
    """The method types that price this with their default options."""
    return [
        name
        for name, method in PLAIN_METHODS.items()
        if any(objection(engine, problem, method) is None for engine, _ in candidates(problem, method))
    ]


def refusal(problem: AnyProblem, method: Method) -> Refusal:
    """Says why no engine takes this request, and what would work."""
    suitable = suitable_methods(problem)
    if not suitable:
        return Refusal("/model/type", "no method prices this contract under this model; see /v1/capabilities")
    cure = f"These can price it: {', '.join(['auto', *suitable])}"
    engines = _offered(_kind(problem), method.type)
    able = [engine for engine in engines if objection(engine, problem, method) is None]
    if able:
        stray = min((sorted(method.options().keys() - engine.options) for engine in able), key=len)
        return Refusal(f"/method/{stray[0]}", f"does not apply when {method.type} prices this request; remove it")
    reasons = dict.fromkeys(str(objection(engine, problem, method)) for engine in engines)
    why = f"it {'; or it '.join(reasons)}" if reasons else "it does not price this kind of contract"
    return Refusal("/method", f"{method.type} is not available for this request: {why}. {cure}")
