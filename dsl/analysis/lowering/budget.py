"""This module limits the work of lowering, which a few lines of nested functions could make exponential."""

from collections.abc import Iterable

from dsl.diagnostics import Collector, ModelError, Span, limits
from dsl.grammar import tree


class WorkBudget:
    """A WorkBudget counts the terms that a model expands to, and allows more for a longer text."""

    def __init__(self, statements: Iterable[tree.Node], mistakes: Collector) -> None:
        characters = sum(statement.span.end - statement.span.start for statement in statements)
        self._terms_left = limits.EXPANSION.maximum + limits.EXPANSION_PER_CHARACTER * characters
        self._mistakes = mistakes

    def spend(self, terms: int, span: Span) -> None:
        """Counts some terms. The first that passes the limit is reported, and all work after it is abandoned."""
        self._terms_left -= terms
        if self._terms_left < 0:
            if self._terms_left + terms >= 0:
                self._mistakes.add(limits.EXPANSION.exceeded("written out, the model grows here by", span))
            raise ModelError
