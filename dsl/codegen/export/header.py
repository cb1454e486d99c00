"""This module writes the header, for C99 and C++. Its length follows the model's text, not the sizes of its sets."""

from collections.abc import Iterator, Sequence
from string import Template

from dsl.codegen.abi import Option
from dsl.codegen.export.escaping import commented, identifiers
from dsl.codegen.export.interface import Interface, NamedVector, Simulation, Status
from dsl.version import VERSION

_OPENING = """\
/* The model `$name` for C and C++, written by dslc $version.
 *
 * Link with libm, and with the object that `dslc compile --emit object` writes for the same model and settings.
 * That needs $triple, and a CPU with the instructions of `$cpu`.
 * For an older x86-64, emit both files with DSLC_CPU=avx2 or DSLC_CPU=sse2 in the environment.
 *
 * The functions keep no state, and any number of threads may call them at once.
 * `y` holds ${M}_N_STATES numbers. `p` holds ${M}_N_PARAMS, or is NULL for the defaults.
 */
#ifndef DSLC_${m}_H
#define DSLC_${m}_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { ${M}_N_STATES = $states, ${M}_N_PARAMS = $params };"""

_DESCRIPTION = """\
extern const double ${m}_default_states[${M}_N_STATES];
extern const double ${m}_default_params[$params_size];

/* The name of one number, in UTF-8; NULL past the last. */
const char *${m}_state_name(size_t index);
const char *${m}_param_name(size_t index);"""

_FUNCTIONS = {
    "initial": """\
/* The initial states under `p`, before any event or search for an equilibrium. */
${m}_status ${m}_initial(const double *p, double *y);""",
    "residual": """\
/* The rates y' = f(t, y, p), one for each state. Events play no part in them. */
${m}_status ${m}_residual(double t, const double *y, const double *p, double *out);""",
    "jacobian": """\
/* The entries of df/dy, in compressed rows: row i has those from row_starts[i] to before row_starts[i + 1]. */
enum { ${M}_JACOBIAN_ENTRIES = $entries };
extern const int64_t ${m}_jacobian_row_starts[${M}_N_STATES + 1];
extern const int64_t ${m}_jacobian_columns[$entries_size];
${m}_status ${m}_jacobian(double t, const double *y, const double *p, double *entries);""",
    "adjoint": """\
/* The gradient of the sum of w[i] f[i], by the states and by the params. Either output may be NULL. */
${m}_status ${m}_adjoint(double t, const double *y, const double *p, const double *w, double *by_y, double *by_p);""",
}

_SIMULATE = """\
extern const ${m}_options ${m}_default_options;

/* Runs the model with the method `$method`, and writes a row of ${M}_N_STATES numbers for each of the `n` times.
 * These only pick the outputs, and never move the start. `options` is NULL, or a changed copy of the defaults.
 * If the run fails, the rows that it did not reach are NaN. */
${m}_status ${m}_simulate(const double *p, const double *times, size_t n, double *out, const ${m}_options *options);"""

_CLOSING = """\
#ifdef __cplusplus
}
#endif

#endif
"""

_STATUSES = {
    Status.OK: "",
    Status.NOT_FINITE: "a state or a rate of the run is not a finite number",
    Status.STEP_TOO_SMALL: "no step is short enough; the solution may blow up",
    Status.TOO_MANY_STEPS: "the run needs more steps than it may take",
    Status.UNSOLVED: "the equations of an implicit step have no solution; lower dt",
    Status.PILED_UP: "events or switches follow each other ever faster",
    Status.LOOKS_AHEAD: "a delay is negative",
    Status.PAST_LOST: "a delay spans more steps than fit in memory",
    Status.UNDERFLOW: "a state grows back from below the range of numbers",
    Status.BAD_TIMES: "the times must be finite, in order, and not before the start",
    Status.BAD_OPTIONS: "an option is outside its range",
    Status.OUT_OF_MEMORY: "",
}

_OPTIONS = {
    Option.START: "when the initial states hold",
    Option.END: "after the start; a later output time extends the run",
    Option.RTOL: "at least 1e-15, and below 1",
    Option.ATOL: "0 or more; with NAN each state keeps its relative accuracy",
    Option.MAX_STEPS: "above 0",
    Option.LONGEST_STEP: "above 0; NAN sets no limit",
    Option.DT: "above 0, and at least 1e-10 of the span",
}


def header(interface: Interface) -> str:
    """Returns the text of the header that declares an exported model."""
    return "\n\n".join(_sections(interface))


def _sections(interface: Interface) -> Iterator[str]:
    fields, prefix = _fields(interface), interface.prefix

    def filled(text: str, **more: str) -> str:
        return Template(text).substitute(fields, **more)

    yield filled(_OPENING)
    yield _places("Where each state is in `y`, and its initial value", f"{prefix.upper()}_STATE", interface.states)
    if interface.params.names:
        yield _places("Where each param is in `p`, and its default", f"{prefix.upper()}_PARAM", interface.params)
    yield filled(_DESCRIPTION)
    statuses = _enumerators([(f"{prefix.upper()}_{x.name} = {x.value}", _STATUSES[x]) for x in Status])
    yield f"typedef enum {prefix}_status {statuses} {prefix}_status;"
    yield from (filled(_FUNCTIONS[name]) for name in interface.functions)
    if simulation := interface.simulation:
        yield _options(prefix, simulation)
        yield filled(_SIMULATE, method=simulation.method)
    if interface.left_out:
        yield "\n".join(f"/* There is no {prefix}_{name}: {why}. */" for name, why in interface.left_out.items())
    yield _CLOSING


def _fields(interface: Interface) -> dict[str, object]:
    jacobian, upper = interface.functions.get("jacobian"), interface.prefix.upper()
    entries, params = len(jacobian.pattern[1]) if jacobian else 0, len(interface.params.names)
    return {
        "name": commented(interface.name),
        "m": interface.prefix,
        "M": upper,
        "version": VERSION,
        "triple": interface.target.triple,
        "cpu": interface.target.cpu,
        "states": len(interface.states.names),
        "params": params,
        "entries": entries,
        # C has no array of size 0.
        "params_size": f"{upper}_N_PARAMS" if params else "",
        "entries_size": f"{upper}_JACOBIAN_ENTRIES" if entries else "",
    }


def _places(title: str, prefix: str, vector: NamedVector) -> str:
    def remark(place: range) -> str:
        first, last = (commented(vector.names[index]) for index in (place[0], place[-1]))
        return f"{first} = {vector.defaults[place[0]]:.15g}" if len(place) == 1 else f"{len(place)}: {first} to {last}"

    spelled = identifiers(vector.places)
    rows = [(f"{prefix}_{spelled[name]} = {place.start}", remark(place)) for name, place in vector.places.items()]
    return f"/* {title}; for an array, how many numbers it has. */\nenum {_enumerators(rows)};"


def _options(prefix: str, simulation: Simulation) -> str:
    rows = [
        (f"double {field.name.lower()};", f"{simulation.options[field]:.15g}: {_OPTIONS[field]}")
        for field in simulation.fields
    ]
    return f"/* With their defaults. */\ntypedef struct {prefix}_options {_braced(rows)} {prefix}_options;"


def _enumerators(rows: Sequence[tuple[str, str]]) -> str:
    """Returns the body of an enum. C++98 allows no comma after its last entry."""
    return _braced([*((f"{code},", remark) for code, remark in rows[:-1]), rows[-1]])


def _braced(rows: Sequence[tuple[str, str]]) -> str:
    width = max(len(code) for code, _ in rows)
    lines = (f"    {code:<{width}} /* {remark} */" if remark else f"    {code}" for code, remark in rows)
    return "\n".join(["{", *lines, "}"])
