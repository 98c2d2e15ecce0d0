"""Matplotlib's SVG, made small enough for a page that holds a hundred of them."""

import re
from urllib.parse import quote
from xml.etree import ElementTree

_SVG, _XLINK = "{http://www.w3.org/2000/svg}", "{http://www.w3.org/1999/xlink}"
_PLACES = "d", "x", "y", "transform"


def as_address(content: bytes) -> str:
    """For the `src` of an image, within single quotes. It needs no further escaping."""
    root, classes = ElementTree.fromstring(content), dict[str, str]()
    _simplify(root, classes)
    rules = "".join(f".{name}{{{style}}}" for style, name in classes.items())
    ElementTree.SubElement(root, "style").text = rules
    root.set("xmlns", _SVG.strip("{}"))
    text = ElementTree.tostring(root, "unicode").replace(" />", "/>")
    return "data:image/svg+xml," + quote(text, safe=' "<>=/:;,.(){}*-')


def _simplify(element: ElementTree.Element, classes: dict[str, str]) -> None:
    """Groups that only name their contents go, and each style is written once."""
    element.tag, element.tail = element.tag.removeprefix(_SVG), None
    if element.tag not in ("text", "tspan", "style"):
        element.text = None
    keys = element.attrib
    if link := keys.pop(f"{_XLINK}href", None):
        keys["href"] = link
    if style := keys.pop("style", None):
        keys["class"] = classes.setdefault(style, f"s{len(classes)}")
    for name in (name for name in _PLACES if name in keys and "scale" not in keys[name]):
        keys[name] = " ".join(re.sub(r"(\.\d\d)\d+(?![\de])", r"\1", keys[name]).split())
    if element.tag == "g":
        keys.pop("id", None)
    children = []
    for child in element:
        _simplify(child, classes)
        children += list(child) if child.tag == "g" and not child.attrib else [child]
    element[:] = children
