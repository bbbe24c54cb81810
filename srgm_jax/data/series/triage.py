"""Which rows of a tracker's export are not bugs of their own."""

import re
from collections.abc import Callable

import numpy as np

from srgm_jax.core.wording import listed
from srgm_jax.data import vocabulary as words
from srgm_jax.data.options import ReadOptions, condition
from srgm_jax.data.series.selection import folded, parts, stems
from srgm_jax.data.table import Table

# A row's verdict. Of two copies of a report, the higher verdict holds.
BUG, UNLABELLED, NON_BUG, INVALID, DUPLICATE, PULL_REQUEST = range(6)
REASONS = {
    PULL_REQUEST: "pull requests (--keep pull-requests)",
    NON_BUG: "not bugs, by type or label (--keep non-bugs)",
    DUPLICATE: "resolved as duplicates (--keep duplicates)",
    INVALID: "resolved as invalid (--keep invalid)",
}

_BUG = re.compile(
    r"(?<![^\W_])(?:bugs?|bugreport|defects?|faults?|fehler|bogue|anomalie|défaut|defeito|defecto|"
    r"errore?s?|błąd|ошибка|баг|дефект)(?![^\W_])|バグ|不具合|障害|缺陷|错误|錯誤|버그|결함|🐛|🐞"
)
# In labels, "error" and "fault" name an area of the product more often than a kind of issue.
_NOT_IN_LABELS = re.compile(r"error|fault|bug[ -]?(?:bash|bounty)")
_DENIED = re.compile(r"(?<![a-z])(?:not|non|no|kein)[\W_]*(?:an?[\W_]+)?(?:bug|defect|fehler)")
_OTHER_WORK = re.compile(
    r"(?:sub|technical|user|new)?(?:task|story|feature|epic)(?:request)?|improvement|enhancement|"
    r"support|question|wish|spike|patch|documentation|test(?:case|plan|suite)?|"
    r"productbacklogitem|requirement|changerequest|aufgabe|機能|サポート|タスク|ストーリー|要望"
)
_STATE = r"(?:resolved|closed|verified|done|status|state|resolution|reason|r)?(?:as)?"
_DUPLICATE = re.compile(
    _STATE + r"(?:duplicated?|duplicates|dup|dupe|duplikat|doublon|duplicad[oa]|дубликат|重複|重复)"
)
_INVALID = re.compile(
    _STATE + r"(?:invalid|not(?:a|an)?(?:bug|problem|defect|issue)|(?:works|working)?as(?:designed|"
    r"intended)|bydesign|nochangerequired|rejected|ungültig|abgewiesen|keinfehler|rejeté|"
    r"invalide|rechazada|却下|無効|仕様(?:どおり|通り)?)"
)
_PULL_REQUEST = re.compile(r"/(?:pulls?|merge_requests)/$")
NOTHING = frozenset(("", "false", "0", "no", "none", "null", "nan", "na", "-", "--", "---"))


def verdicts(table: Table, options: ReadOptions) -> tuple[np.ndarray, bool]:
    """(rows,) each row's verdict, and whether labels mark the table's bugs.

    A row is UNLABELLED where the table has labels and none of them means a bug. That makes it a
    bug unless another page of the same project shows otherwise.
    """
    verdict = np.full(len(table), BUG, np.int8)
    rules = _Rules(table, options)
    labelled = False
    if not options.keeps("non-bugs") and not rules.chosen(words.TYPE):
        labelled = rules.mark_non_bugs(verdict)
    if not options.keeps("invalid"):
        verdict[rules.resolved_as(_INVALID)] = INVALID
    if not options.keeps("duplicates"):
        verdict[rules.resolved_as(_DUPLICATE) | rules.filled(words.DUPLICATE_OF)] = DUPLICATE
    # Pull requests that are kept are still judged by the rules above.
    if not options.keeps("pull-requests"):
        verdict[rules.pull_requests()] = PULL_REQUEST
    return verdict, labelled


class _Rules:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        conditions = map(condition, options.where)
        self._chosen = {
            column
            for name, sign, _ in conditions
            if sign == "="
            for column in table.named(name, "--where")
        }

    def chosen(self, keys: tuple[str, ...]) -> bool:
        """Whether `where` picks values of one of these columns."""
        return bool(self._chosen.intersection(self.table.find_all(keys)))

    def mark_non_bugs(self, verdict: np.ndarray) -> bool:
        table = self.table
        types, labels = table.find_all(words.TYPE)[:1], table.find_all(words.LABELS)
        if table.find(words.REPRODUCIBILITY) is not None and table.find(words.SEVERITY) is not None:
            # In Mantis all but the severity "feature" are bugs, whichever few are tagged as such.
            labels = [column for column in labels if words.key(table.names[column]) != "tags"]
        by_type = self._any(types, _is_bug)
        typed = self._any(types, lambda cell: words.key(cell) not in ("", "issue"))
        by_label = self._any(labels, lambda cell: any(map(_is_bug_label, parts(cell))))
        other_work = self._any(types, lambda cell: _OTHER_WORK.fullmatch(words.key(cell)))
        if by_type.any():
            verdict[~(by_type | (by_label & ~typed))] = NON_BUG
        elif by_label.any():
            # Azure DevOps' basic process and GitLab have no bug type, so labels say it.
            verdict[~by_label] = NON_BUG
        else:
            verdict[:] = UNLABELLED if labels else BUG
            verdict[other_work] = NON_BUG
            if ((typed | bool(labels)) & ~other_work).any() and not self.chosen(words.LABELS):
                columns = listed(dict.fromkeys(table.names[c] for c in types + labels))
                table.remarks.append(
                    f"nothing in {columns} says which rows are bugs, so all that may be are "
                    "counted. Choose with --where."
                )
        wishes = self._any(
            table.find_all(words.SEVERITY), lambda c: _OTHER_WORK.fullmatch(folded(c))
        )
        verdict[wishes] = NON_BUG
        return bool(by_label.any())

    def resolved_as(self, pattern: re.Pattern[str]) -> np.ndarray:
        def says(cell: str) -> object:
            return pattern.fullmatch(words.key(cell))

        resolutions = self.table.find_all(words.RESOLUTION)
        found = self._any(resolutions + self.table.find_all(words.STATUS), says)
        if not resolutions:
            labels = self.table.find_all(words.LABELS)
            found |= self._any(labels, lambda cell: any(map(says, parts(cell))))
        return found

    def pull_requests(self) -> np.ndarray:
        table = self.table
        found = self.filled(words.PULL_REQUEST)
        kinds = ("pullrequest", "mergerequest", "pr")
        found |= self._any(table.find_all(words.TYPE)[:1], lambda cell: words.key(cell) in kinds)
        for column in table.find_all(words.URL)[:1]:
            # Bugzilla's URL is the reporter's own link, so an address counts only beside `number`.
            if table.find(("number", "iid")) is not None:
                found |= stems(table, column).test(_PULL_REQUEST.search)
        return found

    def filled(self, keys: tuple[str, ...]) -> np.ndarray:
        return self._any(self.table.find_all(keys), lambda cell: cell.lower() not in NOTHING)

    def _any(self, columns: list[int], predicate: Callable[[str], object]) -> np.ndarray:
        found = np.zeros(len(self.table), bool)
        for column in columns:
            found |= self.table.coded(column).test(predicate)
        return found


def _is_bug(cell: str) -> bool:
    return bool(_BUG.search(folded(cell))) and not _DENIED.search(folded(cell))


def _is_bug_label(label: str) -> bool:
    return _is_bug(_NOT_IN_LABELS.sub(" ", folded(label)))
