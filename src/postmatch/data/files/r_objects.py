"""R's serialised objects, as the library rdata parses them. Nothing in them is ever run."""

import codecs
import io
import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from postmatch.data.limits import MAX_CELLS
from postmatch.errors import StudyError
from postmatch.study.decoding import unmarked_to_utf8

_FLAGS_AND_LENGTH = struct.Struct(">ii")
_HAS_ATTRIBUTES = 0x200
_MARKS = (250, 252)
"""R's base namespace, and the value of a promise that was never evaluated."""


def parse_r(content: bytes) -> RData:
    try:
        if not (header := re.match(rb"(RDX[23]\n)?X\n", content)):
            extension = ".rda" if content.startswith(b"RD") else ".rds"
            return parse_data(content, altrep_constructor_dict=_COMPACT_FORMS, extension=extension)
        parser = _Parser(memoryview(b""), expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS)
        parser.file = io.BytesIO(content)
        parser.file.seek(header.end())
        return parser.parse_all()
    except (NotImplementedError, RecursionError, KeyError, ValueError) as error:
        if isinstance(error, ValueError) and "RObjectType" not in str(error):
            raise
        raise StudyError(
            "This R file holds an object that cannot be read. Save the data frame alone, without any column "
            'of lists, with saveRDS(data, "panel.rds", version = 2).'
        ) from error


class _Parser(ParserXDR):
    """Parses each distinct string of a vector once. A panel repeats its ids in millions of rows."""

    def parse_R_object(self, *references: Any, **options: Any) -> RObject:
        """Also what the library lacks: raw vectors, and the marks in a fitted model's environments."""
        if references[2:] or options.get("info_int") is not None:  # Within byte code.
            return super().parse_R_object(*references, **options)
        place, flags = self.file.tell(), self.parse_int()
        if flags in _MARKS:
            return RObject(_info(RObjectType.NILVALUE), None, attributes=None)
        if flags & 0xFF == RObjectType.RAW.value:
            self.file.read(self.parse_int())
            attributes = self.parse_R_object(*references, **options) if flags & _HAS_ATTRIBUTES else None
            return RObject(_info(RObjectType.RAW), b"", attributes)
        self.file.seek(place)
        return super().parse_R_object(*references, **options)

    def _parse_vector_value(self, *references: Any) -> list[RObject]:
        items, seen, read = [], dict[bytes, RObject](), self.file.read
        for _ in range(self.parse_int()):
            head = read(8)
            flags, length = _FLAGS_AND_LENGTH.unpack(head)
            if flags & 0x2FF != RObjectType.CHAR.value:
                self.file.seek(-8, io.SEEK_CUR)
                items.append(self.parse_R_object(*references))
                continue
            key = head + read(max(length, 0))
            if (item := seen.get(key)) is None:
                item = seen[key] = _string(key[8:] if length >= 0 else None, flags >> 12)
            items.append(item)
        return items


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


def _string(text: bytes | None, flags: int = 0) -> RObject:
    return RObject(_info(RObjectType.CHAR, flags), text, attributes=None)


def _sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """R stores 2010:2001 as its length, start and step. The library's own expansion loses falling items."""
    length, start, step = state.value
    if length > MAX_CELLS:
        raise StudyError(f"This R file holds a vector of {length:,.0f} numbers, which is past the limit.")
    return _info(RObjectType.REAL), start + step * np.arange(int(length))


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """R puts off as.character(), and stores the numbers. The library's own expansion spells out NA."""
    distinct, positions = np.unique(numbers(state.value[0]), return_inverse=True)
    spelt = [f"{number:.0f}" if number.is_integer() else f"{number:.15g}" for number in distinct.tolist()]
    strings = [_string(None if text == "nan" else text.encode()) for text in spelt]
    return _info(RObjectType.STR), [strings[position] for position in positions.tolist()]


def _wrapped(state: RObject) -> tuple[RObjectInfo, Any]:
    return _info(state.value[0].info.type), state.value[0].value


_COMPACT_FORMS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _sequence,
    b"compact_realseq": _sequence,
    b"deferred_string": _numbers_as_text,
    b"wrap_list": _wrapped,
}


def numbers(vector: RObject) -> np.ndarray:
    """A logical, integer or real vector as floats, with NaN for NA."""
    return np.ma.filled(vector.value.astype(np.float64, copy=False), np.nan)


def pairs(pairlist: RObject | None) -> Iterator[tuple[bytes, RObject]]:
    """The names and values of an object's attributes, or of the objects that save() wrote."""
    while pairlist and pairlist.info.type == RObjectType.LIST and pairlist.tag:
        symbol = pairlist.tag.referenced_object or pairlist.tag
        value, pairlist = pairlist.value
        yield symbol.value.value, value


def attribute(vector: RObject, name: str) -> RObject | None:
    return next((value for key, value in pairs(vector.attributes) if key == name.encode()), None)


class Strings:
    """Decodes text. A string may be marked with its encoding; others are in that of the writing session."""

    def __init__(self, given: str | None, native: str | None) -> None:
        try:
            native = codecs.lookup(native or "").name
        except LookupError:
            native = None
        self.encoding = given or native
        self.assumed: str | None = None

    def decode(self, text: bytes, flags: int = 0) -> str:
        # R itself reads text that is marked as Latin-1 as Windows-1252.
        marked = "utf-8" if flags & CharFlags.UTF8 else "cp1252" if flags & CharFlags.LATIN1 else None
        try:
            return text.decode(marked or self.encoding or "utf-8")
        except UnicodeError:
            utf8, encoding = unmarked_to_utf8(text)
            self.assumed = self.assumed if encoding == "UTF-8" else encoding
            return utf8.decode()

    def of(self, vector: RObject | None) -> list[str | None]:
        if vector is None or vector.info.type != RObjectType.STR:
            return []
        distinct = {id(item): item for item in vector.value if item.value is not None}
        decoded = {key: self.decode(item.value, item.info.gp) for key, item in distinct.items()}
        return [decoded.get(id(item)) for item in vector.value]

    def attribute(self, vector: RObject, name: str) -> list[str]:
        return [text or "" for text in self.of(attribute(vector, name))]
