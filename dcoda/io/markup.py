"""Streams XML one element at a time, without DTDs, entities or the network."""

import re
from collections.abc import Iterator
from typing import TextIO, TypeAlias

from lxml import etree

from dcoda.io.text import TextFile, quote

Element: TypeAlias = etree._Element

_ROOT = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:[\w.-]+:)?(!DOCTYPE\s+html|!DOCTYPE|[\w.-]+)", re.DOTALL)


def root_name(source: TextFile) -> str:
    """The root element's name in lower case and without its prefix; empty if the file is not XML."""
    match = _ROOT.match(source.head)
    if match and match[1] == "!DOCTYPE":
        raise source.error("has a DOCTYPE, and DTDs and entities are not read. Remove it")
    return match[1].lower() if match else ""


def stream_elements(source: TextFile, *names: str) -> Iterator[Element]:
    """Each element with one of the names, once it is complete. It is emptied when the next is asked for."""
    with source.open() as text:
        elements = etree.iterparse(
            _Utf8(text),
            tag=[f"{{*}}{name}" for name in names],
            encoding="utf-8",
            load_dtd=False,
            no_network=True,
            resolve_entities=False,
            remove_blank_text=True,
            remove_comments=True,
            remove_pis=True,
        )
        try:
            for _, element in elements:
                yield element
                element.clear()
                previous = element.getprevious()
                if previous is not None and previous.tag == element.tag:
                    element.getparent().remove(previous)
        except etree.XMLSyntaxError as error:
            problem = f"is damaged or cut short: {quote(error.msg)}. Export or download it again"
            raise source.error(problem, error.lineno or None) from None


def local_name(element: Element | None) -> str:
    return "" if element is None else element.tag.rpartition("}")[2]


def children(element: Element, name: str) -> list[Element]:
    """The children of that name in the element's own namespace, which leaves extensions out."""
    namespace, brace, _ = element.tag.rpartition("}")
    return list(element.iterchildren(namespace + brace + name))


def child(element: Element | None, name: str) -> Element | None:
    return None if element is None else next(iter(children(element, name)), None)


def text_at(element: Element | None, *path: str) -> str:
    """The trimmed text at the end of a path of child names; empty if any step is absent."""
    for name in path:
        element = child(element, name)
    return "" if element is None else (element.text or "").strip()


class _Utf8:
    """Hands decoded text to the parser, since editors change an encoding and leave its declaration."""

    def __init__(self, text: TextIO) -> None:
        self._text = text
        self._started = False

    def read(self, size: int) -> bytes:
        chunk = self._text.read(size)
        if not self._started:
            chunk, self._started = chunk.lstrip(), True
        return chunk.encode(errors="replace")
