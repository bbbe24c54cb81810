"""Files in shapes that are easily misread."""

import json
import shlex

import pandas as pd
import pytest

from srgm_jax import read

DAYS = ["2024-03-14T10:00:00Z", "2024-03-15T11:00:00Z", "2024-03-16T12:00:00Z"]
WARNINGS = {
    "export_2022.csv": "'OLD': its file ends on 2022-03-27",
    "jira_more_pages.json": "more pages follow",
    "graphql_more_pages.json": "more pages follow",
    "bugzilla_more_matches.json": "3 of the 500",
    "redmine_open_only.json": "'Shop': no issue is closed",
}
REFUSALS = {"no bugs": "no bugs remain", "creation": "no creation date", "error": "server's error"}


def test_the_reference_cases(shared, srgm, tmp_path, monkeypatch):
    monkeypatch.chdir(shared / "data/awkward")
    cases = pd.read_csv(shared / "reference/awkward.csv").fillna({"flags": ""})
    assert len(cases) == 41
    for case in cases.itertuples():
        files, out = case.files.split(), tmp_path / "out.parquet"
        done = srgm("inspect", *files, *shlex.split(case.flags), "--out", out)
        if case.expected.startswith("Refuse"):
            cause = next(said for word, said in REFUSALS.items() if word in case.expected)
            assert (done.code, cause in done.err) == (2, True), case
            continue
        found = read(out)
        assert (done.code, len(found), found.totals.sum()) == (0, case.series, case.faults), case
        assert (files[0] in WARNINGS) == case.expected.startswith("Warn")
        assert WARNINGS.get(files[0], "") in done.err
        assert files[0] in WARNINGS or not any(w in done.err for w in ("every page", "seems to"))


def test_columns_named_by_number_never_make_a_row_the_header(series):
    rows = [(1, 3), (2, 3), (3, 2), (4, 0)]
    content = "".join(f"x,{time},{faults}\n" for time, faults in rows).replace("x", "7")
    assert series(content, time_column="2", faults_column="3") == {"data": rows}


SPARSE = [2, 3, 3, 5, 6, 6, 7, 7, 7, 8]


@pytest.mark.parametrize("name", ["Total bugs", "cumul. anomalies", "so far", "Ntot"])
def test_running_totals_under_an_unusual_name(totals, name):
    rows = [f"{week},{total}" for week, total in enumerate(SPARSE, 1)]
    assert totals("\n".join([f"Week,{name}", *rows[::-1]]), faults_column=name) == {"data": 8}
    as_told = totals("\n".join([f"Week,{name}", *rows]), faults_column=name, layout="counts")
    assert as_told == {"data": sum(SPARSE)}


def test_a_total_that_falls_is_one_of_each_period(totals):
    assert totals("Week,Total bugs\n1,4\n2,9\n3,2") == {"data": 15}


@pytest.mark.parametrize("time", [range(1, 11), pd.date_range("2024-01-01", periods=10, freq="7D")])
def test_sparse_totals_under_a_name_of_counts_get_a_warning(time):
    assert "--layout cumulative" in read(pd.DataFrame({"week": time, "bugs": SPARSE})).note[0]
    rising = [2, 3, 1, 5, 6, 4, 7, 9, 7, 8]
    assert read(pd.DataFrame({"week": time, "bugs": rising})).note[0] == ""


def test_effort_beside_faults_goes_to_its_project(saved, totals):
    content = "Day,Pump hours,Pump bugs,Valve hours,Valve bugs\n1,8,4,6,2\n2,7,1,9,3\n3,8,2,,"
    found = read(saved(content))
    assert (list(found.names), found.totals.tolist()) == (["Pump bugs", "Valve bugs"], [7, 5])
    assert found.covariates["hours"].tolist() == [8, 7, 8, 6, 9]
    assert totals("Week,Hours,Defects logged\n1,40,3\n2,35,1") == {"data": 4}
    assert totals("Week,api,tests\n1,4,3\n2,3,1") == {"api": 7, "tests": 4}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Minutes\r\n1 2.5 3\r\n2 0 1\r\n3 .1E+02 2\r\n\x1a", [2.5, 2.5, 12.5]),
        ("Days\n1 4 5.0 1\n1 2 5.0 2\n2 1 7.0 1\n3 0 7.0 1\n", [(5, 6), (12, 1), (19, 0)]),
        (
            "Logged by the test team, by hand, over two spring weeks.\n\n"
            + "Text\n" * 70
            + "Week    Defects found\n====    ====\n 1       4\n\n 2       1\nEnd of data\n",
            [(1, 4), (2, 1)],
        ),
        ("Week,1,2,3,Total\nHours,9,8,7,24\nDefects,4,1,2,7\n", [(1, 4), (2, 1), (3, 2)]),
        (";Sprint 1;Sprint 2;Sprint 3;Sprint 4\nBugs;4;1;2;\n", [(1, 4), (2, 1), (3, 2)]),
    ],
)
def test_shapes_of_older_tools_and_sheets(series, content, expected):
    assert series(content) == {"data": expected}


def test_prose_above_numbers_without_a_header(series, refusal):
    prose = "These came from the pump, during its last trial in the yard.\n"
    for rows in ("1,4\n2,6\n3,7\n", "1 4\n2 6\n3 7\n"):
        assert series(prose + rows, layout="cumulative") == {"data": [(1, 4), (2, 2), (3, 1)]}
    assert refusal(prose + "1 4\n2 6\n3 7x\n4 9\n5 9\n", layout="cumulative")


def test_a_row_for_each_project_with_the_months_across(totals):
    content = "Project,2024-01,2024-02,2024-03\nweb,4,2,3\napi,1,5,0\nTotal,5,7,3\n"
    assert totals(content) == {"web": 9, "api": 6}


JIRA_XML = """<?xml version="1.0" encoding="ISO-8859-1"?><rss version="0.92"><channel>
<issue start="0" end="3" total="40"/><build-info><version>9</version></build-info>
{}</channel></rss>"""
ITEM = """<item><title>Café \x1b</title><project id="1" key="{0}">Long name</project>
<key id="{1}">{0}-{1}</key><type id="1">Bug</type><resolution id="-1">{2}</resolution>
<labels><label>a</label><label>b</label></labels><component>ui</component><component>db</component>
<created>Thu, 14 Mar 2024 10:00:00 +0000</created></item>"""


def test_jira_s_xml(totals, caplog):
    items = [("AB", 1, "Unresolved"), ("AB", 2, "Duplicate"), ("CD", 3, "Fixed")]
    content = JIRA_XML.format("".join(ITEM.format(*item) for item in items)).encode("latin-1")
    assert totals(content, by="component", where="labels=b") == {"AB / db, ui": 1, "CD / db, ui": 1}
    assert "3 of the 40 records" in caplog.text


def test_bugzilla_s_xml_with_its_doctype_and_a_hidden_bug(totals, caplog):
    bug = "<bug><bug_id>{}</bug_id><creation_ts>2024-03-14 10:00 PDT</creation_ts>{}</bug>"
    content = (
        '<?xml version="1.0"?><!DOCTYPE bugzilla SYSTEM "bugzilla.dtd"><bugzilla>'
        + bug.format(1, "<long_desc><thetext>a</thetext></long_desc>")
        + bug.format(2, "<dup_id>1</dup_id>")
        + '<bug error="NotPermitted"><bug_id>3</bug_id></bug></bugzilla>'
    )
    assert totals(content) == {"data": 1}
    assert "skipped 1 item" in caplog.text


def test_xml_with_entities_or_cut_short_is_refused(refusal, saved):
    other = saved("Secret", "other.txt")
    declared = f'<?xml version="1.0"?><!DOCTYPE rss [<!ENTITY e SYSTEM "{other}">]><rss>&e;</rss>'
    assert "declares entities" in refusal(declared)
    assert "cut short" in refusal(JIRA_XML.format(ITEM.format("AB", 1, ""))[:-20])


def test_jira_s_html_among_other_tables(totals, refusal, caplog):
    row = (
        '<tr><td><a>AB-{}</a></td><td><img alt="{}"></td><td><table><tr><td>Key</td></tr></table>'
        '</td><td><time datetime="2024-03-14T10:00:00+0000">Yesterday</time></td></tr>'
    )
    content = (
        "<html><body><table><tr><td colspan=4>Displaying <b>3</b> of <b>1,200</b> issues</td></tr>"
        "</table><table id=issuetable><thead><tr><th>Key<th>Issue Type<th>Description<th>Created"
        f"</thead><tbody>{row.format(1, 'Bug')}{row.format(2, 'Task')}{row.format(3, 'Bug')}"
        "</tbody></table></body></html>"
    )
    assert totals(content) == {"AB": 2}
    assert "3 of the 1,200" in caplog.text
    assert "cut short" in refusal(content[:-40])
    assert "login page" in refusal("<html><table><tr><td>User<td><input></table></html>")


def test_launchpad_and_phabricator(totals):
    task = {"date_created": DAYS[0], "bug_target_name": "web", "importance": "Low"}
    entries = [task, task | {"status": "Invalid"}, task | {"importance": "Wishlist"}]
    assert totals(json.dumps({"total_size": 3, "start": 0, "entries": entries})) == {"web": 1}
    data = [
        {"id": n, "type": "TASK", "fields": {"subtype": kind, "dateCreated": 1709546400}}
        for n, kind in enumerate(["bug", "default", "bug"], 1)
    ]
    assert totals(json.dumps({"result": {"data": data}, "error_code": None})) == {"data": 2}
    by_id = {f"PHID-{n}": {"id": n, "dateCreated": "1709546400"} for n in (1, 2)}
    assert totals(json.dumps({"result": by_id, "error_code": None})) == {"data": 2}


def test_labels_with_emoji_codes(totals):
    labels = [":bug:", ":lady_beetle: bug", "bug, :x: invalid", "type::bug", ":bug: enhancement"]
    assert totals(json.dumps([{"created_at": DAYS[0], "labels": each} for each in labels])) == {
        "data": 3
    }


def test_only_the_end_that_duplicates_goes(totals):
    content = (
        '#,Tracker,Created,Related issues\n1,Bug,2024-03-14,"Has duplicate #2, Blocks #3"\n'
        '2,Bug,2024-03-14,"Related to #3, Is duplicate of #1"\n3,Bug,2024-03-14,\n'
    )
    assert totals(content) == {"data": 2}


def test_types_that_are_not_understood_are_named(totals, caplog):
    assert totals("Type,Created\nBug,2024-03-14\nSnag,2024-03-14\nTask,2024-03-14") == {"data": 1}
    assert "the types 'Snag' are not understood" in caplog.text
    totals("Avain,Tyyppi,Created\nAB-1,Bug,2024-03-14\nCD-1,Task,2024-03-14")
    assert "'Tyyppi' seems to hold types" in caplog.text
    assert "'Avain' seems to hold the keys of several projects" in caplog.text


@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_copy_holds_even_against_where(totals, saved, order):
    head = "#,Project,Tracker,Status,Priority,Created,Updated\n"
    old = [(1, "web", "Rejected", "High"), (2, "web", "New", "High"), (3, "web", "New", "High")]
    new = [(1, "web", "New", "High"), (2, "web", "New", "Low"), (3, "api", "New", "High")]
    files = [
        saved(head + "".join(f"{n},{p},Bug,{s},{u},{DAYS[0]},{day}\n" for n, p, s, u in rows), name)
        for rows, day, name in ((old, DAYS[1], "a.csv"), (new, DAYS[2], "b.csv"))
    ]
    assert totals(files[::order], where="priority=High") == {"web": 1, "api": 1}


def test_two_trackers_may_use_one_number(totals):
    content = f"#,Project,Tracker,Created\n1,web,Bug,{DAYS[0]}\n1,api,Bug,{DAYS[1]}\n"
    assert totals(content) == {"web": 1, "api": 1}


def issues(*numbers):
    return [{"key": f"AB-{n}", "fields": {"created": DAYS[0]}} for n in numbers]


@pytest.mark.parametrize(
    "error",
    [
        {"errorMessages": [], "errors": {"jql": "Too long"}},
        {"$id": "1", "message": "Too long", "typeKey": "X", "innerException": None},
        {"error_code": "ERR", "error_info": "Too long", "result": None},
        {"message": "Too long", "request": "a1", "retry": "soon"},
        {"data": {"search": {"nodes": issues(3)}}, "errors": [{"message": "Too long"}]},
    ],
)
def test_an_error_after_a_good_page_is_refused(refusal, error):
    assert "server's error" in refusal(json.dumps({"issues": issues(1, 2)}) + json.dumps(error))


def counted_page(start, total=5):
    return {"startAt": start, "total": total, "issues": issues(*range(start, min(start + 2, 5)))}


@pytest.mark.parametrize(
    ("pages", "warning"),
    [
        ([counted_page(0), counted_page(2), counted_page(4)], ""),
        ([counted_page(4, 6), counted_page(2), counted_page(0)], ""),
        ([counted_page(0), counted_page(4)], "3 of the 5"),
        ([counted_page(0), counted_page(0), counted_page(4)], "3 of the 5"),
        ([{"issues": issues(1), "nextPageToken": "t"}, {"issues": issues(2)}], ""),
        ([{"issues": issues(n), "nextPageToken": "t"} for n in (1, 2)], "more pages follow"),
        ([{"value": issues(1), "@odata.nextLink": "next"}], "more pages follow"),
        ([{"result": {"data": issues(1), "cursor": {"after": "7"}}}], "more pages follow"),
        ([{"nodes": issues(1), "pageInfo": {"hasPreviousPage": True}}], "pages come before"),
    ],
)
def test_pages_are_judged_together(saved, pages, warning):
    apart = [saved(json.dumps(page), f"{n}.json") for n, page in enumerate(pages)]
    for source in (apart, saved("".join(map(json.dumps, pages)))):
        (note,) = read(source).note
        assert warning in note and bool(note) == bool(warning)


def test_a_message_beside_records_is_no_error(totals):
    assert totals(json.dumps({"status": "ok", "message": "Done", "data": issues(1)})) == {"AB": 1}


def test_a_folder_s_pages_count_only_where_it_has_no_other_data(totals, saved):
    folder = saved(JIRA_XML.format(ITEM.format("AB", 1, "")), "in/a.xml").parent
    assert totals(folder) == {"AB": 1}
    saved("time,faults\n1,2", "in/b.csv")
    assert totals(folder) == {"b": 2}
