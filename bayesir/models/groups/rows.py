"""Running any model, plain or in groups, on rows: row `run * groups + group` holds one group of one run.

Results are given by part: first the whole population, then each group if there are any.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from bayesir.models.declaration import Model
from bayesir.models.groups.labels import TOTAL, group_index, scaled_contacts, weight_name
from bayesir.models.groups.routes import Routes
from bayesir.models.structure import eigenvalues, evaluator
from bayesir.ode.mixed_system import EVERYONE, MixedSystem, exposure
from bayesir.ode.mixing import MixedStepper, Mixing
from bayesir.ode.solver import Stepper
from bayesir.ode.system import System

Values = Mapping[str, np.ndarray]


def group_count(model: Model) -> int:
    """The rows in one run."""
    return len(model.groups) if model.groups else 1


def group_sums(model: Model, rows: np.ndarray) -> np.ndarray:
    """Each run's sum over its groups."""
    return rows.reshape(-1, len(model.groups), *rows.shape[1:]).sum(axis=1) if model.groups else rows


def parts_of(model: Model) -> tuple[str | None, ...]:
    """None for the whole, then the groups' labels."""
    return (None, *(model.groups.labels if model.groups else ()))


def part_index(model: Model, group: object) -> int:
    """The position of a group among the parts. None and "total" are the whole."""
    return 0 if group is None or (model.groups and group == TOTAL) else 1 + group_index(model.groups, group)


def by_part(model: Model, rows: np.ndarray, whole: np.ndarray | None = None) -> np.ndarray:
    """Rows as (parts, runs, ...). The whole is the groups' sum, unless it is given."""
    if not model.groups:
        return rows[None]
    each = rows.reshape(-1, len(model.groups), *rows.shape[1:]).swapaxes(0, 1)
    return np.concatenate([[each.sum(axis=0) if whole is None else whole], each])


def group_means(model: Model, rows: np.ndarray) -> np.ndarray:
    """Each run's mean over its people, as of a parameter that differs by group."""
    if not model.groups:
        return rows
    return np.average(rows.reshape(-1, len(model.groups), *rows.shape[1:]), axis=1, weights=model.groups.sizes)


@lru_cache(maxsize=128)
def routes_of(model: Model) -> Routes:
    return Routes(model.structure, {name: model.flows[name] for name in model.infections}, model.transmission)


@lru_cache(maxsize=128)
def mixing_of(model: Model) -> Mixing | None:
    """The equations of groups that meet. It is None for a plain model and for regions, whose rows are independent."""
    if not model.groups or not model.groups.contacts:
        return None
    system, routes = model.system, routes_of(model)
    mixed = {list(model.flows).index(name): rate for name, rate in routes.rates.items()}
    flows = tuple((source, target, mixed.get(index, rate)) for index, (source, target, rate) in enumerate(system.flows))
    return Mixing(
        MixedSystem(System(system.states, system.parameters, flows), tuple(routes.passed)),
        scaled_contacts(model.groups),
        system.parameters.index(weight_name(next(iter(model.groups.contacts)))),
        float(model.groups.sizes.sum()),
    )


def stepper_of(model: Model, origin: float = 0.0) -> Stepper:
    """What advances rows of states. `t` in a rate counts from the time `origin`."""
    mixing = mixing_of(model)
    return MixedStepper(mixing, origin) if mixing else Stepper(model.system, origin=origin)


def flow_rates(model: Model) -> Callable[[Values], np.ndarray]:
    """A NumPy function that gives the rates (rows, flows) of the solver's flows."""
    mixing = mixing_of(model)
    rates = evaluator(rate for *_, rate in (mixing.system.local if mixing else model.system).flows)
    if not mixing:
        return rates
    routes = evaluator(mixing.system.routes)

    def mixed(values: Values) -> np.ndarray:
        runs, contacts = by_run(model, values)
        met = np.moveaxis(contacts @ routes(runs), -1, 0)
        found = rates(runs | {str(exposure(route)): each for route, each in enumerate(met)})
        return found.reshape(-1, found.shape[-1])

    return mixed


def reproduction(model: Model, values: Values, *, basic: bool = False) -> np.ndarray:
    """Each row's Rt, or its R0 if `basic`, from the parameters, `N`, `t` and every compartment.

    In groups that mix, it is the number of people, in all groups, whom one person infected in the row's group infects.
    """
    if mixing_of(model):
        return _by_infector(next_generation(model, values, basic=basic))
    structure = model.structure
    return np.broadcast_to(structure.r0(values) if basic else structure.rt(values), _shape(values))


def overall_reproduction(model: Model, values: Values, *, basic: bool = False) -> np.ndarray:
    """Each run's Rt or R0: the next-generation matrix's spectral radius, or the regions' mean by their infectious."""
    return reproduction_by_part(model, values, basic=basic)[0]


def reproduction_by_part(model: Model, values: Values, *, basic: bool = False) -> np.ndarray:
    """Both of those, as (parts, runs)."""
    if mixing_of(model):
        matrices = next_generation(model, values, basic=basic)
        size = matrices.shape[1] * matrices.shape[2]
        return by_part(model, _by_infector(matrices), _radius(matrices.reshape(-1, size, size)))
    own = reproduction(model, values, basic=basic)
    if not model.groups:
        return own[None]
    # The least weight is there for a run in which nobody is infectious, whose regions then count by their size.
    weights = sum(values[name] for name in model.structure.infectious) + 1e-200 * values["N"]
    weights = np.broadcast_to(weights, own.shape)
    return by_part(model, own, group_sums(model, weights * own) / group_sums(model, weights))


def _by_infector(matrices: np.ndarray) -> np.ndarray:
    # Where infection can begin in several compartments, their mix is that of steady growth.
    return _radius(matrices.sum(axis=1).swapaxes(1, 2)).ravel()


def _radius(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., 0, 0] if matrices.shape[-1] == 1 else np.abs(eigenvalues(matrices)).max(axis=-1)


def next_generation(model: Model, values: Values, *, basic: bool = False) -> np.ndarray:
    """See `Routes.next_generation`."""
    if basic:
        values = {**values, **{name: np.asarray(x) for name, x in model.structure.all_susceptible(values).items()}}
    with np.errstate(divide="ignore", invalid="ignore"):
        return routes_of(model).next_generation(*by_run(model, values))


def by_run(model: Model, values: Values) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """For groups that mix: the values as (runs, groups), and each run's contacts (runs, groups, groups)."""
    mixing, shape = mixing_of(model), _shape(values)
    assert mixing and model.groups
    runs = {name: np.broadcast_to(value, shape).reshape(-1, mixing.groups) for name, value in values.items()}
    weights = np.array([runs[weight_name(setting)] for setting in model.groups.contacts])
    contacts = np.einsum("srgh,sgh->rgh", np.minimum(weights[..., None], weights[:, :, None]), mixing.matrices)
    return runs | {str(EVERYONE): np.array(mixing.everyone)}, contacts


def _shape(values: Values) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, values.values()))
