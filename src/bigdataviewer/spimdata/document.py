"""XML documents as people save them, read within limits. Dataset and settings files both come through here."""

import codecs
import os
import re
import warnings

from lxml import etree

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.files import patiently

Element = etree._Element

MAX_XML_BYTES = 512 * 2**20
MAX_TAGS = 20_000_000
"""A parsed tag takes some hundred bytes, so the size alone does not bound memory."""

# How a file in each wide encoding begins. UTF-32 comes first, as its marks start like those of UTF-16.
_SIGNATURES = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((b"<\0\0\0",), "utf-32-le"),
    ((b"\0\0\0<",), "utf-32-be"),
    ((b"<\0",), "utf-16-le"),
    ((b"\0<",), "utf-16-be"),
)
_UNICODE = (b"utf", b"ucs", b"unicode", b"ascii", b"us-ascii")  # declarations under which bytes are UTF-8
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_DECLARATION = re.compile(rb"\s*+<\?xml\s[^>]{0,200}\?>")
_ENCODING = re.compile(rb"""encoding\s*=\s*["']([\w.:-]+)["']""")
# A bare <!DOCTYPE name> is harmless; anything longer can define entities or refer to other files.
_DTD = re.compile(rb"(?:\s++|<\?.*?\?>|<!--.*?-->)*+<!DOCTYPE(?!\s*+[\w.-]++\s*+>)", re.DOTALL)
# In what lxml writes. Comments, instructions and the names in tags cannot hold references.
_TOKEN = re.compile(
    r"(?P<fixed><!--.*?-->|<\?.*?\?>)|<!\[CDATA\[(?P<raw>.*?)]]>|(?P<tag><[^>]*>)|[^<]+", re.DOTALL
)


class _Parser(etree.XMLParser):
    """Every element can reach the parser that made it, so this is where a document keeps its name."""

    document_name = "XML"


def _parser(name: str) -> _Parser:
    # Without huge_tree, libxml2 caps the depth at 256 and a single text at 10 MB.
    parser = _Parser(
        encoding="utf-8", resolve_entities=False, load_dtd=False, no_network=True, strip_cdata=False
    )
    parser.document_name = name
    return parser


def read_xml(path: str | os.PathLike[str]) -> Element:
    """The root element of a file."""
    try:
        with patiently(lambda: open(path, "rb")) as file:
            size = os.fstat(file.fileno()).st_size
            _check_size(size, str(path))
            content = file.read(size + 1 if size else MAX_XML_BYTES + 1)  # a pipe reports no size
    except OSError as error:
        raise BigDataViewerError(f"Cannot read {path}: {error.strerror or error}") from error
    return parse_xml(content, str(path))


def parse_xml(content: bytes, name: str) -> Element:
    """The root element of a document. Messages about it, or about any of its elements, start with `name`."""
    _check_size(len(content), name)
    content = _as_utf8(content, name)
    if not content.strip():
        raise BigDataViewerError(f"{name} is empty")
    if _DTD.match(content):
        raise BigDataViewerError(f"{name} has a DOCTYPE; DTDs and entities are not read, so remove it")
    if content.count(b"<") > MAX_TAGS:
        raise BigDataViewerError(f"{name} has more than {MAX_TAGS:,} tags, which is the limit")
    try:
        return etree.fromstring(content, _parser(name))
    except etree.XMLSyntaxError as error:
        cause = " ".join(str(error.msg).split())
        if "Excessive depth" in cause:
            raise BigDataViewerError(f"{name} is nested deeper than 256, which is the limit") from error
        if "XML_PARSE_HUGE" in cause or "huge text node" in cause:
            raise BigDataViewerError(f"{name} has a value over 10 MB, which is the limit") from error
        raise BigDataViewerError(f"{name} is not well-formed XML: {cause}") from error


def new_root(tag: str, name: str) -> Element:
    """The root of a new document."""
    return _parser(name).makeelement(tag)


def document_name(element: Element) -> str:
    return getattr(element.getroottree().parser, "document_name", _Parser.document_name)


def serialize(root: Element) -> bytes:
    """The document, with the comments and instructions that stand around its root.

    Texts are in ASCII, with character references: Java before 18 reads the file in the system's code page.
    """
    nodes = [*reversed(list(root.itersiblings(preceding=True))), root, *root.itersiblings()]
    parts = [etree.tostring(node, encoding="UTF-8", xml_declaration=False, with_tail=False) for node in nodes]
    content = b"\n".join([b'<?xml version="1.0" encoding="UTF-8"?>', *parts, b""])
    return content if content.isascii() else _TOKEN.sub(_with_references, content.decode()).encode()


def _with_references(token: re.Match[str]) -> str:
    if token["fixed"] or token[0].isascii():
        return token[0]
    if token["tag"]:
        return re.sub(r'"[^"]*"', lambda value: _references(value[0]), token[0])
    return _references(token["raw"].translate(_ESCAPES) if token["raw"] else token[0])


def _references(text: str) -> str:
    return text.encode("ascii", "xmlcharrefreplace").decode()


def _check_size(size: int, name: str) -> None:
    if size > MAX_XML_BYTES:
        raise BigDataViewerError(f"{name} is larger than {MAX_XML_BYTES >> 20} MiB, the limit for XML")


def _as_utf8(content: bytes, name: str) -> bytes:
    """Recode, and drop the declaration but not its line breaks.

    Editors change a file's encoding and leave its declaration, so what the bytes show comes first.
    """
    wide = next((encoding for starts, encoding in _SIGNATURES if content.startswith(starts)), None)
    marked = content.startswith(codecs.BOM_UTF8)
    content = _recode(content, wide, name) if wide else content.removeprefix(codecs.BOM_UTF8)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    declared = None
    if declaration := _DECLARATION.match(content):
        declared = _ENCODING.search(declaration[0])
        content = b"\n" * declaration[0].count(b"\n") + content[declaration.end() :]
    if wide or content.isascii():
        return content
    if declared and not marked and not declared[1].lower().startswith(_UNICODE):
        return _recode(content, declared[1].decode(), name)
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if b"\0" in content:  # not text at all, as the parser will say
            return content
        line = content.count(b"\n", 0, error.start) + 1
        message = f"{name}, line {line}: bytes that are not UTF-8 are read as Windows-1252 (Latin-1)"
        warnings.warn(f"{message}; if names look wrong, save it as UTF-8", BigDataViewerWarning, stacklevel=2)
        return content.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return content


def _recode(content: bytes, encoding: str, name: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except LookupError as error:
        raise BigDataViewerError(f"{name} declares the unknown encoding {encoding}") from error
    except ValueError as error:
        raise BigDataViewerError(f"{name} is not valid {encoding} text; save it as UTF-8") from error
