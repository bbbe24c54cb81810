"""Text in any encoding to UTF-8."""

import codecs
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa

from srgm_jax.core.errors import InputError
from srgm_jax.data import vocabulary

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp932", "gbk", "cp949", "cp1251", "cp1250", "cp950", "euc_jp")
_FOREIGN_CELL = re.compile(rb'(?<![^,;\t\r\n"])[^,;\t\r\n"\x80-\xff]*+[\x80-\xff][^,;\t\r\n"]*')
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = re.compile("[À-ÖØ-öø-ÿŒœß€‘’“”„–—…•°µ§«»¿¡ºª©®™£²½×·\xa0]")
# The lead and trail bytes of the characters that make up most text in each double-byte code page.
_COMMON = {
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
}


def to_utf8(
    data: bytes, label: str, encoding: str | None, declared: bytes | None = None
) -> tuple[bytes, list[str]]:
    """The text as UTF-8 without a byte-order mark, and a remark if its encoding was a guess.

    What a file has `declared` counts only if it is not UTF-8, since editors leave that line alone.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], None
    encoding = marked or encoding or _unmarked_utf16(data[:2000])
    if encoding:
        return _recoded(data, label, encoding), []
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise InputError(f"{label} is not a table. Save it as CSV, xlsx, Parquet or JSON.")
    if _is_utf8(data):
        return data, []
    with suppress(LookupError, ValueError):
        return data.decode((declared or b"utf-8").decode()).encode(), []
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays:
        text = _STRAY.sub(lambda byte: _as_cp1252(byte.group()), text)
        return text.encode(), ["read the bytes that are not UTF-8 as cp1252. See --encoding."]
    encoding = _code_page(data)
    remark = f"not UTF-8, so read as {encoding}. If names look wrong, give --encoding."
    return data.decode(encoding, "replace").encode(), [remark]


def _recoded(data: bytes, label: str, encoding: str) -> bytes:
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{label}, line {line}: this is not {encoding} text. Give the right --encoding, or "
            "save the file as UTF-8."
        ) from None


def _as_cp1252(stray: str) -> str:
    return stray.encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _is_utf8(data: bytes) -> bool:
    offsets = pa.py_buffer(np.array([0, len(data)], np.int64))
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    """The likeliest legacy encoding.

    Statistical detection needs paragraphs, and a table may hold one accented name. So it comes
    last, after column names we know and the byte patterns of the commonest code pages.
    """
    start = re.search(rb"[\x80-\xff]", data)
    first = data.rfind(b"\n", 0, start.start() if start else 0) + 1
    cells = list(dict.fromkeys(_FOREIGN_CELL.findall(data[first : first + 500_000])))[:500]
    sample = b"\n".join(cells[:-1] if len(data) > first + 500_000 and len(cells) > 1 else cells)
    texts = {}
    for name in _CODE_PAGES:
        try:
            texts[name] = sample.decode(name)
        except UnicodeDecodeError:
            continue
    for name, text in texts.items():
        words = [vocabulary.key(cell) for cell in text.split("\n")[:50]]
        if any(word in vocabulary.KNOWN and len(word) > 1 and not word.isascii() for word in words):
            return name
    western = texts.get("cp1252", "\x80")
    if _WESTERN.sub("", western).isascii() and not re.search(r"[^\x00-\x7f]{3}", western):
        return "cp1252"
    letters = re.sub(r"[\x00-\x7f]", " ", texts.get("cp1251", "")).split()
    if letters and all(re.fullmatch("«?[А-ЯЁ]?[а-яё]*»?|[А-ЯЁ]{2,3}|[№–—]", w) for w in letters):
        return "cp1251"
    for name, common in _COMMON.items():
        foreign = len(re.findall(r"[^\x00-\x7f]", texts.get(name, "")))
        if foreign and len(re.findall(common, sample)) >= 0.95 * foreign:
            return name
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(texts)).best() if texts else None
    return best.encoding if best else next(iter(texts), "cp1252")
