"""XTbML, the XML format of the Society of Actuaries' table library."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, tostring

import numpy as np

from sojourn.errors import DataError
from sojourn.tables.files.document import HEADINGS, Cell, Document, RateBlock, declared, label, written

_SETTING = re.compile(r"sojourn:(\w+)=(.*)", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_BOUNDS = ("MinScaleValue", "MaxScaleValue", "Increment")


def parse_xtbml(text: str) -> Document:
    root = _root(text)
    document = Document()
    about = _child(root, "ContentClassification")
    document.metadata = {key: _text(about, heading.replace(" ", "")) for key, heading in HEADINGS.items()}
    document.metadata["content_type_code"] = _child(about, "ContentType").get("tc", "")
    document.metadata["effective_date"] = _text(about, "EffDate")
    keywords = [(keyword.text or "").strip() for keyword in about.findall("KeyWord")]
    document.settings = {found[1]: found[2] for found in map(_SETTING.fullmatch, keywords) if found}
    document.metadata["keywords"] = ",".join(keyword for keyword in keywords if not _SETTING.fullmatch(keyword))
    for place, table in enumerate(root.findall("Table"), 1):
        facts = _child(table, "MetaData")
        document.metadata[f"description_{place}"] = _text(facts, "TableDescription")
        document.metadata.setdefault("nation", _text(facts, "Nation"))
        document.metadata.setdefault("nation_code", _child(facts, "Nation").get("tc", ""))
        axes = [
            declared(
                _text(axis, "AxisName") or axis.get("id") or _text(axis, "ScaleType"),
                *(_text(axis, bound) for bound in _BOUNDS),
            )
            for axis in facts.findall("AxisDef")
        ]
        document.blocks.append(RateBlock.of(axes, list(_cells(_child(table, "Values"))), _text(facts, "ScalingFactor")))
    return document


def xtbml_text(document: Document) -> str:
    metadata, root = document.metadata, Element("XTbML")
    about = SubElement(root, "ContentClassification")
    for key, heading in HEADINGS.items():
        code = {"tc": metadata.get("content_type_code", "0")} if key == "content_type" else {}
        _add(about, heading.replace(" ", ""), metadata.get(key, ""), **code)
    settings = [f"sojourn:{key}={value}" for key, value in document.settings.items()]
    for keyword in [*filter(None, metadata.get("keywords", "").split(",")), *settings]:
        _add(about, "KeyWord", keyword)
    for place, block in enumerate(document.blocks, 1):
        table = SubElement(root, "Table")
        facts = SubElement(table, "MetaData")
        _add(facts, "ScalingFactor", block.scaling)
        _add(facts, "DataType", "Floating Point", tc="2")
        _add(facts, "Nation", metadata.get("nation", ""), tc=metadata.get("nation_code", "0"))
        _add(facts, "TableDescription", metadata.get(f"description_{place}", ""))
        for axis in block.axes:
            definition = SubElement(facts, "AxisDef", id=axis.name)
            _add(definition, "ScaleType", axis.scale_type[0], tc=axis.scale_type[1])
            for tag, value in zip(("AxisName", *_BOUNDS), (axis.name, axis.first, axis.last, axis.step), strict=True):
                _add(definition, tag, value)
        _add_values(SubElement(table, "Values"), block)
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode", short_empty_elements=False)}\n'


def _root(text: str) -> Element:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    try:
        root: Element = fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text), forbid_external=True)
    except DefusedXmlException:
        raise DataError("declares XML entities, which are never expanded; take its DOCTYPE out") from None
    except (ParseError, ValueError) as error:
        raise DataError(f"is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "XTbML":
        raise DataError(f"is XML but not XTbML: its root is <{root.tag[:40]}>")
    return root


def _cells(parent: Element, labels: tuple[int, ...] = (), depth: int = 0) -> Iterator[Cell]:
    for child in parent:
        here = labels if child.get("t") is None else (*labels, label(child.get("t"), "the label t of a cell"))
        if child.tag == "Axis" and depth < 8:
            yield from _cells(child, here, depth + 1)
        elif child.tag != "Y" or len(child):
            raise DataError(f"has <{child.tag[:40]}> among its values where a plain <Y> or <Axis> should be")
        elif (text := (child.text or "").strip()) and not (_NUMBER.fullmatch(text) and np.isfinite(float(text))):
            raise DataError(f"the cell {', '.join(map(str, here))} holds {text[:40]!r}, which is not a number")
        else:
            yield here, float(text or "nan")


def _add_values(values: Element, block: RateBlock) -> None:
    if len(block.axes) == 1:
        runs = [(values, block.values.iloc[:, 0])]
    else:
        runs = [(SubElement(values, "Axis", t=str(at)), row) for at, row in block.values.iterrows()]
    for parent, run in runs:
        axis = SubElement(parent, "Axis")
        for at, value in run.items():
            _add(axis, "Y", written(value), t=str(at))


def _child(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return Element(tag) if found is None else found


def _text(parent: Element, tag: str) -> str:
    return "".join(_child(parent, tag).itertext()).strip()


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(text)
