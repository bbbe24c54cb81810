"""A tracker's replies: the records in their envelopes, and what those say of errors and pages."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, TypeGuard

from srgm_jax.core.errors import InputError
from srgm_jax.core.wording import counted, quoted
from srgm_jax.data import profiles, vocabulary
from srgm_jax.data.formats import records
from srgm_jax.data.formats.records import as_text
from srgm_jax.data.table import Page, Table, tidy

Record = dict[str, Any]


def _entry(name: str) -> list[str]:
    return profiles.pooled("reply", name)


# `rows`, `records` and `results` are what people's own scripts call their lists.
_LISTS = (*_entry("lists"), "results", "records", "rows")
_LIFTED, _ERRORS = _entry("lifted"), _entry("errors")
_IN_ERRORS = {*_ERRORS, *_entry("error_details")}
_SIGNS = {name: _entry(name) for name in ("total", "offset", "more", "last", "earlier")}
_NESTED = list | dict
_WHEN = frozenset(vocabulary.CREATED + vocabulary.DATE + vocabulary.TIME)


def table_of(documents: list[Any], label: str, name: str) -> Table:
    """The records of all documents, whatever envelopes they came in."""
    reply = _Reply(label)
    found = [_flat(record) for document in documents for record in reply.records(document)]
    usual = set(found[0] if found else ())
    for record in found[1:]:
        # An error that follows a good page need not be in words that we know.
        if 2 * len(usual.intersection(record)) <= len(record) and not _has_time(record):
            reply.refuse_if_said(record)
    keys = list(dict.fromkeys(chain.from_iterable(found)))

    def load(column: int) -> Any:
        return records.strings(record.get(keys[column]) for record in found)

    names = [tidy(as_text(key)) for key in keys]
    table = Table(label, name, names, load, range(1, len(found) + 1), pages=reply.pages)
    if reply.withheld:
        table.remarks.append(
            f"skipped {counted(reply.withheld, 'item')} that the server left empty, as it does "
            "with one that is deleted or hidden."
        )
    return table


class _Reply:
    def __init__(self, label: str) -> None:
        self.label, self.withheld = label, 0
        self.pages: list[Page] = []

    def records(self, node: Any, around: tuple[Record, ...] = ()) -> list[Record]:
        """`around` are the envelopes that the node lies in, the outermost first."""
        if isinstance(node, list):
            self.withheld += node.count(None)
            found = [each for item in node if item is not None for each in self.records(item)]
            if around:
                self.pages.append(_page(around, found))
            return found
        if not isinstance(node, dict):
            return [{"value": node}]
        if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
            names = [as_text(name) for name in node["columns"]]
            return [dict(zip(names, r, strict=False)) for r in node["data"] if isinstance(r, list)]
        nested = [key for key, value in node.items() if isinstance(value, _NESTED)]
        for key in filter(node.__contains__, _LISTS):
            if key in nested and _is_envelope(node, key):
                self.refuse_if_said({name: node[name] for name in nested})
                inner = node[key]
                return self.records([*inner.values()] if _by_id(inner) else inner, (*around, node))
        if node.keys() <= _IN_ERRORS:
            self.refuse_if_said(node)
        if not nested or len(nested) < len(node) or "fields" in node:
            return [node]
        if len(node) == 1 and _holds_records(node[nested[0]]):
            return self.records(node[nested[0]])
        columns = {k: v if isinstance(v, dict) else dict(enumerate(v)) for k, v in node.items()}
        rows = dict.fromkeys(row for column in columns.values() for row in column)
        return [{key: column.get(row) for key, column in columns.items()} for row in rows]

    def refuse_if_said(self, node: Record) -> None:
        """A server's complaint is often saved in place of a page, as at a rate limit."""
        if said := complaint(node):
            raise InputError(
                f"{self.label} holds a server's error in place of records: {quoted(said)}. "
                "Export it again."
            )


def complaint(node: Record) -> str:
    """The words of the error that a reply holds, if any."""
    said = (as_text(node[key]) for key in _ERRORS if node.get(key))
    return max(said, key=len, default="")


def _has_time(record: Record) -> bool:
    return not _WHEN.isdisjoint(vocabulary.loose_key(str(key)) for key in record)


def _is_envelope(node: Record, key: str) -> bool:
    inner = node[key]
    if isinstance(inner, list):
        return _holds_records(inner) and not (inner == [] and _has_time(node))
    deeper = (name for name in _LISTS if isinstance(inner.get(name), list | dict))
    return key == "node" or _by_id(inner) or any(_is_envelope(inner, name) for name in deeper)


def _holds_records(node: Any) -> TypeGuard[list[Any]]:
    return isinstance(node, list) and all(isinstance(item, dict | None) for item in node)


def _by_id(node: Any) -> bool:
    """Whether records are the values of an object, each under its id."""
    values = node.values() if isinstance(node, dict) else ()
    return bool(values) and all(isinstance(each, dict) and _has_time(each) for each in values)


def _page(around: tuple[Record, ...], found: list[Record]) -> Page:
    def said(sign: str) -> Iterator[Any]:
        for envelope in reversed(around):
            for path in _SIGNS[sign]:
                outer, _, inner = path.rpartition(".") if path not in envelope else ("", "", path)
                holder = envelope.get(outer) if outer else envelope
                if isinstance(holder, dict) and inner in holder:
                    yield holder[inner]

    def number(sign: str) -> int | None:
        return next((int(n) for n in map(str, said(sign)) if re.fullmatch("[0-9]{1,15}", n)), None)

    is_first = not (number("offset") or any(said("earlier")))
    is_last = not (any(said("more")) or False in said("last"))
    return Page(len(found), hash(repr(found[:1])), number("total"), is_first, is_last)


def _flat(record: Record) -> Record:
    """A record with the columns that trackers keep further down."""
    for key in _LIFTED:
        if isinstance(record.get(key), dict):
            record = record[key] | {k: v for k, v in record.items() if k != key}
    if isinstance(record.get("project"), dict) and "key" in record["project"]:
        record = record | {"project": record["project"]["key"]}
    if isinstance(record.get("key"), dict):
        record = record | {"key.id": record["key"].get("id")}
    if record.get("subtype") not in (None, "default") and "type" in record:
        record = record | {"type": record["subtype"]}
    if _holds_records(links := record.get("relations")):
        # Both ends list a link, and its type is told from the end `issue_id`.
        own = [each for each in links if each and each.get("issue_id") == record.get("id")]
        said = [f"{each.get('relation_type')} #{each.get('issue_to_id')}" for each in own]
        record = record | {"relations": said}
    if _holds_records(custom := record.get("custom_fields")):
        # Redmine names a field directly and Mantis inside `field`; the columns follow Jira's.
        record = record | {
            f"Custom field ({as_text(each.get('field', each))})": each.get("value")
            for each in filter(None, custom)
        }
    return record
