import json

import numpy as np
import pandas as pd
import pytest

from srgm_jax import inspect, read
from srgm_jax.data import limits, table
from srgm_jax.data.formats import delimited
from srgm_jax.data.naming import by_project

AT = "2024-03-14T10:00:00Z"


def jira(key, kind, resolution=None):
    fields = {"created": AT, "issuetype": {"name": kind}, "resolution": resolution}
    return {"id": key[-1], "key": key, "fields": fields | {"project": {"key": "WEB", "name": "W"}}}


def github(number, *labels, repo="o/web", **more):
    address = f"https://example.com/{repo}/issues/{number}"
    named = [{"name": label, "description": "Not a bug"} for label in labels]
    return {"number": number, "html_url": address, "created_at": AT, "labels": named, **more}


def gitlab(iid, *labels, duplicate=None):
    fields = {"id": 70 + iid, "iid": iid, "project_id": 8, "type": "ISSUE", "labels": labels}
    address = f"https://example.com/o/web/-/issues/{iid}"
    links = {"closed_as_duplicate_of": duplicate}
    return fields | {"created_at": AT, "web_url": address, "_links": links}


def azure(number, kind, reason):
    fields = {"TeamProject": "WEB", "WorkItemType": kind, "Reason": reason, "CreatedDate": AT}
    return {"id": number, "fields": {f"System.{name}": value for name, value in fields.items()}}


def rest(number, **names):
    named = {column: {"id": 1, "name": name} for column, name in names.items()}
    return {"id": number, "project": {"id": 1, "name": "WEB"}, **named}


# Each export holds two bugs, among rows that are not.
EXPORTS = {
    "jira csv": "Summary,Issue key,Issue id,Issue Type,Project key,Project name,Project type,"
    "Resolution,Created,Labels,Labels\n"
    "a,WEB-1,1,Bug,WEB,Site,software,,14/Mar/24 9:15 AM,,\n"
    "b,WEB-2,2,Bug,WEB,Site,software,Won't Fix,14/Mar/24 9:15 AM,ui,invalid\n"
    "c,WEB-3,3,Story,WEB,Site,software,Done,14/Mar/24 9:15 AM,bug,\n"
    "d,WEB-4,4,Bug,WEB,Site,software,Not A Problem,14/Mar/24 9:15 AM,,\n",
    "jira german": "Vorgangstyp;Schlüssel;Lösung;Erstellt\nFehler;WEB-1;;14.03.24 09:15\n"
    "Fehler;WEB-2;;14.03.24 09:15\nAufgabe;WEB-3;;14.03.24 09:15\n"
    "Fehler;WEB-4;Duplikat;14.03.24 09:15\n",
    "jira rest": {
        "total": 4,
        "issues": [
            *(jira("WEB-1", "Bug"), jira("WEB-2", "Sub-bug"), jira("WEB-3", "Epic")),
            jira("WEB-4", "Bug", {"name": "Duplicate"}),
        ],
    },
    "github rest": [
        *(github(1, "kind/bug", "ui"), github(2, type={"name": "Bug"}), github(1, "kind/bug")),
        *(github(3, "bug", pull_request={}), github(4, "bug", state_reason="duplicate")),
        *(github(5, "non-bug"), github(6, "debug"), github(7, "bug", "invalid"), github(8)),
    ],
    "github graphql": {
        "data": {
            "repository": {
                "issues": {
                    "nodes": [
                        {"number": n, "createdAt": AT, "labels": {"nodes": [{"name": label}]}}
                        for n, label in enumerate(["bug", "C-bug", "error handling"], 1)
                    ]
                }
            }
        }
    },
    "gitlab rest": [gitlab(1, "type::bug"), gitlab(2, "bug"), gitlab(3, "bug", duplicate="x")],
    "bugzilla csv": "bug_id,product,bug_severity,resolution,opendate,changeddate\n"
    '1,WEB,major," ---",2024-03-14 10:00:00,2025-01-01\n'
    "2,WEB,minor,WORKSFORME,2024-03-14 10:00:00,2025-01-01\n"
    "3,WEB,enhancement,FIXED,2024-03-14 10:00:00,2025-01-01\n"
    "4,WEB,major,INVALID,2024-03-14 10:00:00,2025-01-01\n",
    "bugzilla rest": {
        "faults": [],
        "bugs": [
            {"id": n, "product": "WEB", "creation_time": AT, "dupe_of": original, "url": ""}
            for n, original in [(1, None), (2, None), (3, 1)]
        ],
    },
    "mantis csv": "Id,Project,Severity,Date Submitted,Updated,Resolution\n"
    "0000001,WEB,crash,2024-03-14,2025-01-01,unable to duplicate\n"
    "0000002,WEB,minor,2024-03-14,2025-01-01,open\n"
    "0000003,WEB,feature,2024-03-14,2025-01-01,fixed\n"
    "0000004,WEB,minor,2024-03-14,2025-01-01,no change required\n",
    "mantis rest": {
        "issues": [
            rest(n, resolution=name) | {"created_at": AT}
            for n, name in enumerate(["open", "fixed", "duplicate"], 1)
        ]
    },
    "redmine csv": "#,Project,Tracker,Status,Start date,Created\n"
    "1,WEB,Bug,New,,03/14/2024 10:00 AM\n2,WEB,Defect,Closed,,03/14/2024 10:00 AM\n"
    "3,WEB,Support,New,,03/14/2024 10:00 AM\n4,WEB,Bug,Rejected,,03/14/2024 10:00 AM\n",
    "redmine japanese": (
        "#,プロジェクト,トラッカー,ステータス,作成日\n1,WEB,バグ,新規,2024/03/14 10:00\n"
        "2,WEB,バグ,終了,2024/03/14 10:00\n3,WEB,機能,新規,2024/03/14 10:00\n"
        "4,WEB,バグ,却下,2024/03/14 10:00\n"
    ).encode("cp932"),
    "redmine rest": {
        "issues": [
            rest(n, tracker=name) | {"created_on": AT}
            for n, name in enumerate(["Bug", "Bug", "Patch"], 1)
        ]
    },
    "azure csv": "ID,Work Item Type,Title,Team Project,Reason,Tags,Created Date\n"
    '"1","Bug","a","WEB","New",,"3/14/2024 10:00:00 AM"\n'
    '"2","Bug","b","WEB","Fixed","x; y","3/14/2024 10:00:00 AM"\n'
    '"3","Bug","c","WEB","As Designed",,"3/14/2024 10:00:00 AM"\n'
    '"4","User Story","d","WEB","New",,"3/14/2024 10:00:00 AM"\n',
    "azure rest": {
        "count": 3,
        "value": [azure(1, "Bug", "New"), azure(2, "Bug", "Fixed"), azure(3, "Bug", "Duplicate")],
    },
}


@pytest.mark.parametrize("tracker", EXPORTS)
def test_each_tracker_s_export(series, tracker):
    export = EXPORTS[tracker]
    content = export if isinstance(export, str | bytes) else json.dumps(export)
    assert series(content) == {"data" if tracker.startswith("git") else "WEB": [(4 / 7, 2)]}


@pytest.mark.parametrize(
    ("kind", "rows"),
    [("non-bugs", 3), ("pull-requests", 1), ("repeated-ids", 1), ("duplicates", 1), ("invalid", 1)],
)
def test_each_reason_is_counted_and_has_its_flag(totals, caplog, kind, rows):
    content = json.dumps(EXPORTS["github rest"])
    totals(content)
    assert any(f"Left out {rows} row" in m and f"--keep {kind}" in m for m in caplog.messages)
    assert totals(content, keep=kind) == {"data": 2 + rows}
    assert totals(content, keep="all") == {"data": 9}


def test_all_rows_count_where_nothing_marks_bugs(totals, refusal, caplog):
    assert totals(json.dumps([github(1, "ui"), github(2)])) == {"data": 2}
    assert "says which rows are bugs" in caplog.text
    stories = "type,created\nStory,2024-03-14\nTask,2024-03-14"
    assert "--keep non-bugs" in refusal(stories)
    assert totals(stories, where="type=story") == {"data": 1}


def test_pages_and_overlapping_exports_make_one_history(totals, saved):
    old = [github(1, "bug"), github(2, "bug")]
    new = [github(2, "bug", state_reason="duplicate"), github(3, "bug")]
    pages = [saved(json.dumps(p), f"{n}.json") for n, p in enumerate([old, new, [github(4)]])]
    assert totals(pages, project_name="web") == {"web": 2}


@pytest.mark.parametrize(
    "content",
    [
        'Created,Text\n2024-03-14,"See:\n|Key|Summary|Status|\nend"\n2024-03-14,"a\nb\nc"',
        "Summary,Created,Labels\nCrash,2024-03-14,\nExported file is empty,2024-03-14,",
        "Summary,Created\nCrash,2024-03-14\nTotal,2024-03-14\nExported on,2024-07-01",
        "No,Date,Sprint\n1,2024-03-14,4\n2,2024-03-14,4",
        "Key,Created,Count\n1,2024-03-14,40\n2,2024-03-14,7",
        "Reopened,Raised on\n2024-05-01,2024-03-14\n,2024-03-14",
        "failure_time\n2024-03-14 10:00\n2024-03-14 11:00",
    ],
)
def test_lists_that_resemble_something_else(series, content):
    assert series(content) == {"data": [(4 / 7, 2)]}


def test_a_partial_download_is_announced(totals, caplog):
    totals(json.dumps({"total": 500, "issues": [jira("WEB-1", "Bug")]}))
    assert "1 of the 500" in caplog.text


def test_projects_from_keys_addresses_and_spellings(totals):
    keys = "key,created\nAB-1,2024-03-14\nLOG4J2-1,2024-03-14\nAB-2,2024-03-14"
    assert totals(keys) == {"AB": 2, "LOG4J2": 1}
    assert totals(json.dumps([github(1), github(1, repo="o/api2")])) == {"o/web": 1, "o/api2": 1}
    spelled = "product,created\nshop,2024-03-14\nShop,2024-03-14\nShop,2024-03-14"
    assert totals(spelled) == {"Shop": 3}


def test_ids_repeat_only_within_a_project_and_only_if_equal_in_full(totals):
    tail = "0123456789abcdef0"
    ids = [("A", "1"), ("B", "1"), ("A", " 001"), ("A", ""), ("A", ""), ("B", f"x{tail}")]
    rows = "".join(f"{p},{i},2024-03-14\n" for p, i in [*ids, ("B", f"y{tail}")])
    assert totals("project,id,created\n" + rows) == {"A": 3, "B": 3}


def test_an_id_reused_on_another_date_is_announced(totals, caplog):
    assert totals("no,created\n1,2024-01-01\n1,2024-03-14") == {"data": 1}
    assert "another date" in caplog.text


LIST = (
    "Project,Component/s,Component/s,Affects Version/s,Priority,Created\n"
    "A,ui,,1.10,Major,2024-01-31 23:59\n"
    "A,ui,db,1.1,Minor,2024-02-01 00:00\n"
    "A,,,1.10,Major,2024-03-10 23:59\n"
    "B / x,in / out,,2,Major,2024-02-05\n"
)


def test_periods_start_at_each_first_bug_and_end_together(series):
    assert series(LIST, period="month") == {
        "A": [(1, 1), (2, 1), (2 + 10 / 31, 1)],
        "B / x": [(1, 1), (1 + 10 / 31, 0)],
    }


def test_since_and_until_are_inclusive(series, caplog):
    assert series(LIST, period="day", since="2024-02-01", until="2024-02-01") == {"A": [(1, 1)]}
    assert "'B / x': no bugs remain" in caplog.text


def test_by_gives_regular_names_and_counts_each_bug_once(totals):
    found = totals(LIST, by="component")
    assert found == {"A / ui": 1, "A / db, ui": 1, "A / (none)": 1, "B/x / in/out": 1}
    assert by_project(found) == {"A": [0, 1, 2], "B/x": [3]}
    assert totals(LIST, by="project,version,priority")["A / 1.10 / Major"] == 2


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("component=DB", 1),
        ("component=", 1),
        ("component!=db", 2),
        ("version=1.10", 2),
        ("priority=minor, major", 3),
        (["priority=Major", "component=ui"], 1),
    ],
)
def test_where(totals, where, kept):
    assert totals(LIST, where=where)["A"] == kept


def test_a_mistyped_year_spoils_only_its_project(series, caplog):
    found = series("project,created\nA,0021-03-14\nA,2021-03-14\nB,2021-03-14")
    assert "row 2, column 'created': '0021-03-14'" in found["A"]
    assert found["B"] == [(1, 1)]
    series("created\n1970-01-01\n2021-03-14\n2091-03-14")
    assert "row 4, column 'created': '2091-03-14' is in the future" in caplog.text
    assert "years before the next" in caplog.text


def test_too_many_periods_are_refused(refusal, monkeypatch):
    monkeypatch.setattr(limits, "TOTAL_ROWS", 10)
    assert "longer --period" in refusal(LIST, period="day")


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%SZ", "%d/%b/%y %I:%M %p", "%m/%d/%Y %H:%M"])
def test_a_list_of_many_blocks_agrees_with_pandas(saved, monkeypatch, form):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 4096)
    monkeypatch.setattr(table, "_BLOCK_ROWS", 500)
    monkeypatch.setattr(table, "_LEAST_SHARE", 100)
    rng = np.random.default_rng(1)
    at = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 700_000, 3000), "min")
    frame = pd.DataFrame({"p": rng.choice(["AA", "BB", "CC"], 3000), "at": at})
    frame["key"] = frame["p"] + "-" + rng.integers(1, 2000, 3000).astype(str)
    text = frame.assign(created=at.strftime(form))[["key", "created"]].to_csv(index=False)
    found = inspect(saved(text + "Generated at noon\n"))
    unique = frame.drop_duplicates("key")
    expected = unique.groupby(["p", unique["at"].dt.to_period("W").dt.start_time]).size()
    counted = found[found["faults"] > 0].set_index(["project", "period_start"])["faults"]
    assert counted.to_dict() == expected.to_dict()


@pytest.mark.parametrize("padding", ["\0", "\xa0", "\u200b", "\u3000", "\n", " \0 "])
def test_unseen_padding_changes_no_key_number_or_date(series, padding):
    def padded(header, rows, mark):
        lines = (
            ",".join(f'"{cell}{mark * (n > 0)}"' for cell in row) for n, row in enumerate(rows)
        )
        return "\n".join([header, *lines])

    keys = [(key, AT) for key in ("WEB-1", "WEB-2", "WEB-1", "APP-1")]
    links = [(n, f"https://example.org/a/{p}/issues/{n}", AT) for n, p in enumerate("xxyy", 1)]
    counts = [("web", 1, 5), ("web", 2, 3), ("web", 3, 1), ("web", 4, "")]
    files = {"key,created": keys, "number,url,created": links, "project,week,bugs": counts}
    for header, rows in files.items():
        assert series(padded(header, rows, padding)) == series(padded(header, rows, "")), header


def test_the_reference_exports(shared, srgm, tmp_path):
    expected = pd.read_csv(shared / "reference/exports_weekly.csv")
    causes = {"refuse_ambiguous_dates": "--day-first", "refuse_no_creation_date": "'Updated'"}
    exports = sorted((shared / "data/exports").iterdir())
    assert len(exports) == 15
    for path in exports:
        out = tmp_path / f"{path.stem}.csv"
        done = srgm("inspect", path, "--period", "week", "--until", "2024-06-30", "--out", out)
        if path.stem in causes:
            assert (done.code, causes[path.stem] in done.err, out.exists()) == (2, True, False)
        else:
            pd.testing.assert_frame_equal(pd.read_csv(out)[["time", "faults"]], expected)


def test_the_reference_data_as_saved(shared, series):
    data = shared / "data"
    sheets = series(data / "as_saved/sfrat_workbook.xlsx", strict=True)
    classic = series([data / "classic_counts.csv", data / "classic_times.csv"])
    common = sheets.keys() & classic.keys()
    assert (len(sheets), len(common)) == (33, 30)
    for name in common:
        np.testing.assert_allclose(sheets[name], classic[name], err_msg=name)
    srats = read(data / "as_saved/srats_times.csv")
    assert (srats.time.tolist(), srats.end[0]) == (classic["SYS1"], 88_682 + 2_526)
    assert list(read(data / "as_saved/csfrat_covariates.csv").covariates) == ["E", "F", "C"]
    apache = read(data / "apache_bugs.csv", strict=True)
    assert (len(apache), apache.totals.sum()) == (46, 34_374)
    firefox = read(data / "firefox_bugs.csv", by="component_id", strict=True)
    assert (len(firefox), firefox.totals.sum()) == (45, 10_420)


def test_a_tag_on_one_mantis_issue_does_not_unmake_the_other_bugs(totals):
    issue = {"created_at": AT, "reproducibility": {"name": "always"}, "severity": {"name": "minor"}}
    tagged, wish = issue | {"tags": [{"name": "bug"}]}, issue | {"severity": {"name": "feature"}}
    assert totals(json.dumps({"issues": [issue, issue, tagged, wish]})) == {"data": 3}


def test_a_resolution_in_a_custom_field_holds(totals):
    issues = [
        {"created_on": AT, "custom_fields": [{"id": 2, "name": "Resolution", "value": value}]}
        for value in ("Fixed", "Duplicate", "")
    ]
    assert totals(json.dumps({"issues": issues})) == {"data": 2}


def test_a_server_error_among_the_pages_is_refused(refusal):
    page = json.dumps([{"number": 1, "created_at": AT}])
    error = json.dumps({"message": "API rate limit exceeded", "status": "403"})
    assert "server's error in place of records: 'API rate limit" in refusal(page + error)


@pytest.mark.parametrize(
    "page",
    [
        {"issues": [jira("WEB-1", "Bug")], "isLast": False},
        {"data": {"repository": {"issues": {"totalCount": 9, "nodes": [{"createdAt": AT}]}}}},
    ],
)
def test_a_page_that_says_more_follow_gets_a_note(totals, caplog, page):
    totals(json.dumps(page))
    assert "Give every page" in caplog.text
