"""What trackers, other tools and people call their columns. Earlier names win."""

import re
import unicodedata
from functools import lru_cache

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
_WRAPPING = re.compile(r"^(?:fields\.)?(?:system\.|microsoft\.vsts\.\w+\.)?|\.name$", re.I)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, width, spaces and punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip()
    return re.sub(r"[\W_]+", "", folded) or folded


@lru_cache(maxsize=4096)
def loose_key(name: str) -> str:
    """The key without a unit such as "(UTC)" or an API's prefix such as "System."."""
    name = unicodedata.normalize("NFKC", name).strip()
    if key(name) in KNOWN:
        return key(name)
    if name.lower().startswith("custom field ("):
        return key(name[len("custom field") :])
    return key(_WRAPPING.sub("", _UNIT.sub("", name)))


def _names(text: str) -> tuple[str, ...]:
    return tuple(key(name) for name in text.split(","))


_FAULT_WORDS = ("faults", "failures", "bugs", "defects", "errors")

PROJECT = _names(
    "project, project key, project.key, project name, team project, product, repository, repo,"
    "dataset, series, application, projekt, projet, proyecto, projeto, progetto, produkt, проект,"
    "プロジェクト, プロジェクト名, 製品, 项目, 프로젝트"
)
PROJECT_ID = _names("project id, product id")
TIME = _names(
    "time, t, period, week, day, month, interval, sprint, iteration, weeks, days, months,"
    "week number, week no, test week, test day, period end, time interval, zeit, woche, tag, monat,"
    "semaine, jour, mois, semana, 時間, 時刻, 期間, 週, 日, 月, 日数"
)
YEAR = _names("year, jahr, année, año, 年")
MONTH = _names("month, monat, mois, 月")
WEEK = _names("week, week number, week no, woche, semaine, semana, 週")
# These may also be the effort spent in each period, so they count as time only if they rise.
CLOCK = _names(
    "cumulative time, elapsed time, elapsed, hours, hour, execution time, cpu time, test time,"
    "cpu hours, test hours, minutes, seconds"
)
FAULTS = _names(
    "faults, fc, fault, failures, bugs, defects, errors, fault count, failure count, bug count,"
    "defect count, error count, count, counts, found, detected, issues, issue count, fehler,"
    "anzahl, 障害数, 障害件数, バグ数, バグ件数, 不具合数, 不具合件数, 欠陥数, フォールト数,"
    "検出数, 件数,"
    + ",".join(
        form.format(word)
        for form in ("new {}", "{} found", "{} detected", "number of {}", "num {}", "n {}")
        for word in _FAULT_WORDS
    )
)
CUMULATIVE = _names(
    "cfc, cumulative, cumulative count, cum, running total, cumulative failure count, kumuliert,"
    "累積, 累計, 累積件数, 累積障害数, 累積バグ数, 累積不具合数, 累積フォールト数,"
    + ",".join(
        form.format(word)
        for form in ("cumulative {}", "cum {}", "{} cumulative", "{} cum", "{} to date")
        for word in _FAULT_WORDS
    )
)
FAILURE_TIME = _names("failure time, ft, failure times, time of failure, 故障時刻")
GAP = _names(
    "if, time between failures, times between failures, tbf, interfailure time, interfailure,"
    "interfailure times, time since last failure, interarrival time, 故障間隔"
)
FAILURE_NUMBER = _names("fn, failure number, failure no")
INDICATOR = _names("indicator")
END = _names("end time, end of observation, observation end")

CREATED = _names(
    "created, created at, created on, created date, creation date, creation time, creation ts,"
    "date created, create date, create time, created time, opened, open date, opened at, opened on,"
    "opened date, date opened, date submitted, submitted, submitted at, submitted on, submit date,"
    "reported, reported at, reported on, reported date, date reported, report date, date found,"
    "found on, found date, detected on, detected on date, detection date, date detected, filed,"
    "erstellt, erstellt am, angelegt, erstellungsdatum, meldungsdatum, créé, créé le, création,"
    "date de création, date de soumission, creado, creada, fecha de creación, fecha de envío,"
    "criado, criado em, creato, aangemaakt, utworzono, создано, дата создания, 発見日, 検出日,"
    "作成日, 作成日時, 起票日, 登録日, 登録日時, 報告日, 発生日, 発生日時, 発見日時, 创建于,"
    "创建日期, 创建时间, 등록일, 생성일"
)
# Beside a time or a date, small numbers under these names count the bugs that came in.
ARRIVALS = _names("created, opened, new, reported, submitted, raised, filed")
DATE = _names(
    "date, timestamp, datetime, period start, week start, week starting, week of, week ending,"
    "week end, week commencing, datum, fecha, дата, 日付, 日時, 年月日, 年月, 日期, 날짜"
)
ID = _names(
    "issue key, key, issue id, bug id, id, #, number, iid, defect id, ticket id, work item id,"
    "report id, issue number, bug number, issue, ticket, report, no, nr, schlüssel,"
    "vorgangsschlüssel, clé, clave, 課題キー, キー, 番号, 管理番号, 编号"
)
SUMMARY = _names(
    "summary, title, subject, short desc, description, zusammenfassung, thema, titel, résumé,"
    "sujet, resumen, 件名, 題名, 要約, 概要, 内容"
)
URL = _names("html url, web url, url, repository url")
TYPE = _names(
    "issue type, work item type, work type, tracker, type, bug type, ticket type, kind,"
    "vorgangstyp, typ, type de ticket, tipo, tipo de incidencia, трекер, тип, 課題タイプ,"
    "トラッカー, 種別, 问题类型, 跟踪"
)
LABELS = _names("labels, label, tags, label names, stichwörter, étiquettes, ラベル")
SEVERITY = _names("severity, bug severity")
REPRODUCIBILITY = _names("reproducibility")
RESOLUTION = _names("resolution, lösung, résolution, resolución, 解決状況, 完了理由, 解决结果")
STATUS = _names(
    "status, state, state reason, reason, resolved reason, bug status, statut, estado, статус,"
    "ステータス, 状態"
)
DUPLICATE_OF = _names("dupe of, dup id, duplicate of, closed as duplicate of")
PULL_REQUEST = _names("pull request, is pull request, is pr, pull_request.url")

# What a name given to --by or --where may stand for, when no column has that very name.
SYNONYMS = {
    "project": PROJECT,
    "type": TYPE,
    "label": LABELS,
    "labels": LABELS,
    "severity": SEVERITY,
    "status": _names("status, state, bug status"),
    "component": _names("component, components, component id, category, area path, カテゴリ"),
    "version": _names(
        "version, versions, affects version, affects versions, affected version, product version,"
        "found in"
    ),
}

KNOWN = frozenset().union(
    *(PROJECT, PROJECT_ID, TIME, CLOCK, FAULTS, CUMULATIVE, FAILURE_TIME, GAP, FAILURE_NUMBER),
    *(INDICATOR, END, CREATED, DATE, ID, SUMMARY, TYPE, LABELS, SEVERITY, RESOLUTION, STATUS),
)
TOTALS = frozenset(
    _names(
        "total, totals, grand total, subtotal, sum, average, mean, summe, gesamt, gesamtergebnis,"
        "somme, итого, 合計, 総計, 計, 合计, 총계"
    )
)
