"""This module builds HTML, SVG and MathML as trees, so that text is always escaped and can never become a tag."""

import re
from xml.etree.ElementTree import Element, tostring

__all__ = ["Element", "html", "paragraph", "tag"]


def tag(name: str, /, *children: Element | str | None, **attributes: str | float) -> Element:
    """Returns an element with the given children and attributes, leaving out children that are None.

    In an attribute's name, `_` stands for `-`, and a trailing `_` is dropped.
    """
    element = Element(name, {key.rstrip("_").replace("_", "-"): _value(x) for key, x in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def paragraph(text: str, **attributes: str) -> Element:
    """Returns a `<p>` element, in which text between backticks becomes `<code>`, as in dslc's messages."""
    parts = re.split(r"`([^`\n]+)`", text)
    return tag("p", *(tag("code", part) if place % 2 else part for place, part in enumerate(parts)), **attributes)


def html(element: Element) -> str:
    """Returns an element and its descendants as HTML text."""
    return tostring(element, encoding="unicode", method="html")


def _value(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:g}"
