"""pycalphad's molar Gibbs energy of a phase, in the temperature and the mole fractions."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pycalphad import Database, Model, variables
from pycalphad.core.errors import DofError
from symengine import Piecewise, Symbol, log, sympify

from distpf.errors import InputError
from distpf.job.toml_text import decode
from distpf.spelling import show, suggest

PRESSURE = 101325.0
_VACANCY = "VA"
_PARTS = {
    "ref": "reference",
    "idmix": "ideal",
    "xsmix": "excess",
    "mag": "magnetic",
    "2st": "two_state",
    "ein": "einstein",
    "vol": "pressure",
    "ord": "ordering",
}


class Energy(NamedTuple):
    """Expressions of SymEngine, in T and in the symbols of `fraction`."""

    phase: str
    elements: list[str]
    parts: dict[str, Any]  # those that are not 0, by name
    total: Any  # in J for a mole of atoms; its symbols are the parts' names too
    drops_vacancies: bool  # from a sublattice on which the database allows them


def fraction(element: str) -> Any:
    return Symbol(f"x_{element.lower()}")


def gibbs_energy(path: Path, phase: str, elements: Sequence[str]) -> Energy:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of other phases' definitions, mostly
        database = _read(path)
        phase = _known(phase, sorted(database.phases), "--phase", path)
        choices = sorted(database.elements - {_VACANCY, "/-"})
        elements = [_known(element, choices, "--elements", path) for element in elements]
        if not 2 <= len(elements) == len(set(elements)):
            raise InputError("--elements: name two different elements or more, the solvent first.")
        try:
            model = Model(database, [*elements, _VACANCY], phase)
        except DofError:
            raise _not_made_of(database, phase, elements) from None
        except (ValueError, NotImplementedError) as error:
            raise InputError(
                f"{path}: pycalphad cannot build {phase} ({error}). Choose another phase."
            ) from None
    if not set(elements) <= set(model.nonvacant_elements):
        raise _not_made_of(database, phase, elements)
    sites = _site_fractions(model, database.phases[phase], elements)
    values = {**sites, variables.P: PRESSURE, variables.T: Symbol("T")}
    parts = {
        name: _with_plain_entropy(sympify(part), sites).xreplace(values)
        for name, part in model.models.items()
    }
    if unknown := {str(x) for part in parts.values() for x in part.free_symbols} - {
        "T",
        *(str(fraction(element)) for element in elements),
    }:
        raise InputError(
            f"{path}: {phase} uses {', '.join(sorted(unknown))}, which it does not define. Add that."
        )
    kept = {name: _PARTS.get(name, name) for name, part in parts.items() if not part.is_zero}
    if "ref" not in kept:
        raise InputError(f"{path}: has no energy for these elements in {phase}. Choose another phase.")
    model.models = {name: Symbol(new) for name, new in kept.items()}  # so GM shows only how they are added
    return Energy(
        phase,
        elements,
        {new: parts[name] for name, new in kept.items()},
        model.GM.xreplace(values).xreplace({fraction(elements[0]): 1 - sum(map(fraction, elements[1:]))}),
        any(share == 0 for share in sites.values()),
    )


def _read(path: Path) -> Any:
    try:
        text = decode(path.read_bytes()) or ""
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a TDB file.") from None
    try:
        database = Database.from_string(
            "\n".join(text.splitlines()), fmt="dat" if path.suffix.lower() == ".dat" else "tdb"
        )
    except Exception as error:  # its parsers raise errors of many kinds
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path}: pycalphad cannot read it ({cause}). Correct that, or name a TDB file."
        ) from None
    if not database.phases:
        raise InputError(f"{path}: defines no phase. Name a TDB file.")
    return database


def _known(name: str, choices: list[str], option: str, path: Path) -> str:
    if name.upper() not in choices:
        raise InputError(f"{option}: {path} has no {show(name)}. {suggest(name, choices)}")
    return name.upper()


def _not_made_of(database: Any, phase: str, elements: Sequence[str]) -> InputError:
    held = "".join(
        f"({', '.join(sorted(x.name for x in one))})" for one in database.phases[phase].constituents
    )
    return InputError(
        f"--elements: {phase} is {held}, and cannot be made of {', '.join(elements)}. Choose other elements, "
        "or another phase."
    )


def _site_fractions(model: Any, phase: Any, elements: Sequence[str]) -> dict[Any, Any]:
    """Each in the mole fractions. The first element's sublattice is full, and the others are interstitial."""
    sublattices = [{species.name for species in one} for one in model.constituents]
    atoms = [sorted(one - {_VACANCY}) for one in sublattices]
    host = next((k for k, one in enumerate(atoms) if elements[0] in one), 0)
    if sorted(name for one in atoms for name in one) != sorted(elements):
        disordered = phase.model_hints.get("disordered_phase", phase.name)
        other = disordered if disordered != phase.name else "a disordered solution"
        raise InputError(
            f"--phase: the composition of {phase.name} does not fix its energy, since an element has several "
            f"sublattices or species. Choose {other}."
        )
    if any(_VACANCY not in one for k, one in enumerate(sublattices) if k != host):
        raise InputError(
            f"--phase: the sublattices of {phase.name} fix the share of some elements. Choose a solution, "
            "and name its solvent first."
        )
    hosted = 1 - sum(fraction(element) for element in elements if element not in atoms[host])
    sites: dict[Any, Any] = {}
    for k, (names, ratio) in enumerate(zip(atoms, model.site_ratios, strict=True)):
        scale = (1 if k == host else model.site_ratios[host] / ratio) / sympify(hosted)
        shares = {name: fraction(name) * scale for name in names}
        shares[_VACANCY] = 0 if k == host else 1 - sum(shares.values())
        sites |= {y: shares[y.species.name] for y in model.site_fractions if y.sublattice_index == k}
    return sites


def _with_plain_entropy(part: Any, sites: dict[Any, Any]) -> Any:
    """pycalphad makes y log y zero below 1e-15. Left undefined there, it shows distpf the field's range."""
    plain = {y * log(y): 0 if share in (0, 1) else y * log(y) for y, share in sites.items()}
    return part.xreplace({x: plain[x.args[0]] for x in part.atoms(Piecewise) if x.args[0] in plain})
