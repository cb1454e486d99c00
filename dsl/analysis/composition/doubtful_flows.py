"""This module warns of flows whose totals come out right, but whose strata or stages are likely not as meant."""

from collections.abc import Iterator

from dsl.analysis.composition.partition import Splitter
from dsl.analysis.composition.split_flows import divided_species, signed_terms
from dsl.analysis.composition.working_tree import WorkingTree
from dsl.diagnostics import Code, Diagnostic
from dsl.grammar import tree
from dsl.grammar.printer import print_node


def warn_of_strata(node: tree.Flow, splitter: Splitter) -> None:
    """Warns of a flow whose rate suggests other strata than its source does."""
    for message, hint in _doubts(node, splitter):
        splitter.model.warnings.append(Diagnostic(Code.DOUBTFUL_FLOW, message, node.rate.span, hint))
        return


def _doubts(node: tree.Flow, splitter: Splitter) -> Iterator[tuple[str, str]]:
    def is_factor(state: tree.Name, of: tree.Node) -> bool:
        return splitter.by_factor(of, state, splitter.partition.first) is not None

    sources = [x.state for x in divided_species(node.sources, splitter)]
    sinks = [x.state for x in divided_species(node.sinks, splitter) if splitter.is_total(x.state)]
    for sink in (sink for sink in sinks if not node.sources and is_factor(sink, node.rate)):
        name = print_node(sink)
        hint = f"to keep it in its stratum, write `{name} -> 2 * {name}`; or else name the stratum"
        yield f"all that `{name}` brings forth goes to its first stratum", hint
    for source in (source for source in sources if splitter.is_total(source) and not is_factor(source, node.rate)):
        subtracted = [term for part in node.rate.walk() for _, term, is_negative in signed_terms(part) if is_negative]
        for sink in (sink for sink in sinks if any(is_factor(sink, term) for term in subtracted)):
            message = f"what this flow returns from `{sink.text}` is shared out as `{source.text}` is"
            yield message, "write a flow for each direction"
        for call in (x for x in node.rate.walk() if isinstance(x, tree.Call) and splitter.is_total(x.function)):
            message = f"`{print_node(call)}` is shared out as `{source.text}` is now, and not as it came in"
            yield message, "to follow each cohort, write the flow with its index"


def warn_if_it_adds_to_a_used_flow(node: tree.Flow, model: WorkingTree) -> None:
    """Warns of a flow with stages and no name, which runs beside the used one that it was probably to replace."""

    def states(flow: tree.Flow) -> list[str]:
        return [getattr(term, "text", "") for term in (*flow.sources, flow, *flow.sinks)]

    others = (x for x in model.statements if isinstance(x, tree.Flow) and x.span.source != node.span.source)
    for other in (x for x in others if not node.name and states(x) == states(node)):
        if other.name:
            message = f"this flow runs beside `{other.name.text}`, and does not replace it"
            hint = f"to replace it, write `flow {other.name.text}: …`; to keep both, give this one another name"
            model.warnings.append(Diagnostic(Code.DOUBTFUL_FLOW, message, node.span, hint))
