"""Study files and CSVs, as people save them."""

import pytest

from harness import Domain, InputError
from harness.jobs.study.plan import Plan
from harness.jobs.study.schema import read_study_file
from harness.storage.csv_files import table as csv_table
from harness.storage.text import read_table_text

DOMAIN = Domain.from_bounds([0, -9], [2000, 9], names=["gap", "speed"], units=["m", "m/s"])
STUDY = (
    'title = "Größe"\n[system]\nenv = "safegym:TwoRobotCBF-v0"\n[quantify]\nmethod = "learned"\n'
)


def read_table(path, units, decimal=None, encoding=None):
    return csv_table.read_table(read_table_text(path, encoding), units, decimal)


def read_states(path, domain, decimal=None):
    return read_table(path, domain.units_by_name, decimal).values


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text.encode(encoding))
        return tmp_path / "file"

    return write


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(file, encoding, newline):
    table = file("gap,speed\n1.5,-2\n".replace("\n", newline), encoding)
    assert read_states(table, DOMAIN).tolist() == [[1.5, -2]]
    assert read_study_file(file(STUDY.replace("\n", newline), encoding)).title == "Größe"


@pytest.mark.parametrize(
    "text",
    [
        "gap;speed\n1,5;-2\n30;0,25",
        "sep=;\ngap;speed\n1.5;-2\n30;0.25\n",
        "gap\tspeed\n1,5\t-2\n30\t0,25\n",
        'gap,speed\n"1,5",-2\n30,"0,25"\n',
        "Track day, 3 May\n\ngap,speed\n\n1.5,-2\n,\n30,0.25\n\n",
        " SPEED , Gap \n −2 , 1.5 \n.25,3e1\n",
        ",note,speed (m/s),gap [m]\n0,first,-2,1.5\n1,,0.25,30\n",
        "gap,speed,\n1.5,-2,\n30,0.25,\n",
        "1.5,-2\n30,0.25\n",
        "1,5;-2\n30;0,25\n",
        "# made by savetxt\n1.5e+00 -2.0e+00\n3.0e+01 2.5e-01\n",
        "# speed,gap\n-2,1.5\n0.25,30\n",
        "gap,speed\nm,m/s\n1.5,-2\n30,0.25\n",
        "run;speed;gap\n;[m/s];[m]\na;-2;1,5\nb;0,25;30\n",
        "run,gap,speed\na,1.5,-2\nSubtotal,1.5,-2\nb,30,0.25\nTOTAL:,31.5,-1.75\nMean,15.75,\n",
        "gap,speed\n1.5,-2\n30,0.25\nTotal\n",
        "gap,speed\n1.5,-2\n30,0.25\n31.5,-1.75\n",
    ],
)
def test_a_table_reads_like_a_clean_one(file, text):
    assert read_states(file(text), DOMAIN).tolist() == [[1.5, -2], [30, 0.25]]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("gap;speed\n1,500;2\n", "decimal mark or a thousands separator"),
        ("gap;speed\n1.500;2\n", "decimal mark or a thousands separator"),
        ("gap;speed\n1.500;2,5\n", "use one decimal mark"),
        ("gap,speed\n1,5,2\n", "line 2 has 3 values"),
        ("gap,speed\n1\n", "line 2 has 1 values"),
        ("gap,speed\n1,\n", "speed is empty"),
        ("gap,speed\n1,2\nnan,2\n", "line 3: gap is 'nan'"),
        ("gap,sped\n1,2\n", "did you mean 'sped'"),
        ("gap,speed,Gap\n1,2,3\n", "two columns"),
        ("gap,speed (km/h)\n1,2\n", "not in the system's unit"),
        ("gap,speed\nm,km/h\n1,2\n", "line 2 gives speed in km/h"),
        ("gap,speed\nNaN,N/A\n1,2\n", "line 2: gap is 'NaN'"),
        ("x,y\n1,2\n", "expected a header"),
        ("gap,speed\n", "no states"),
        ("", "expected a header"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(file, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_states(file(text), DOMAIN)


def test_the_decimal_mark_can_be_given(file):
    assert read_states(file("gap;speed\n1,500;2\n"), DOMAIN, ",").tolist() == [[1.5, 2]]


def test_one_column_with_decimal_commas(file):
    line = Domain.from_bounds([0], [9], names=["gap"])
    assert read_states(file("gap\n1,5\n2\n"), line).tolist() == [[1.5], [2]]


def test_a_legacy_code_page_is_assumed_with_a_note_or_can_be_named(file):
    western = read_table(file("place;gap;speed\nStraße;1,5;2\n", "cp1252"), DOMAIN.units_by_name)
    assert western.values.tolist() == [[1.5, 2]]
    assert [(name, cells.tolist()) for name, cells in western.others] == [("place", ["Straße"])]
    assert "cp1252" in western.notes[0] and "--encoding" in western.notes[0]

    polish = file("długość\n3\n", "cp1250")
    with pytest.raises(InputError, match="--encoding"):
        read_table(polish, {"długość": ""})
    assert read_table(polish, {"długość": ""}, encoding="cp1250").values.tolist() == [[3]]
    with pytest.raises(InputError, match="unknown encoding"):
        read_table(polish, {"długość": ""}, encoding="polish")


def test_a_state_that_happens_to_be_a_sum_is_kept(file):
    assert read_table(file("gap\n1\n2\n3\n"), {"gap": ""}).values.tolist() == [[1], [2], [3]]


def test_a_study_files_code_page_is_not_guessed(file):
    with pytest.raises(InputError, match="line 1: not UTF-8"):
        read_study_file(file(STUDY, "cp1252"))


@pytest.mark.parametrize(
    ("addition", "complaint"),
    [
        ("epsilom = 0.1", "did you mean 'epsilon'"),
        ("Epsilon = 0.1", "did you mean 'epsilon'"),
        ("epsilon = 0,1", "decimals with a point"),
        ("epsilon = [0.1, 2]", "less than 1"),
        ("epsilon = true", "must be a number"),
        ("seed = [1, 1]", "given twice"),
        ("rule = “paper”", "straight quotes"),
        ("[tester]\na = 'cbf'", "did you mean 'testers'"),
        ("[faults]\nretrys = 1", "did you mean 'retries'"),
        ("[testers]\na = 'predictve'", "did you mean 'predictive'"),
        ("[testers]\na = 'missing.py:f'", "no file"),
        ("[testers]\na = 'tests.systems:pusj'", "did you mean 'push'"),
        ("[testers]\na = { shielded = true }", "needs use"),
        ("[subjects]\na = { env_kwargs = { gama = 2 } }", "did you mean 'gamma'"),
        ("[subjects]\na = { horizn = 2 }", "did you mean 'horizon'"),
    ],
)
def test_a_mistake_in_a_study_file_is_explained(file, addition, complaint):
    with pytest.raises(InputError, match=complaint):
        plan = Plan(file(STUDY + addition))
        plan.settings(), plan.testers(), plan.system(plan.subjects[0])


def test_a_newer_study_file_is_refused(file):
    with pytest.raises(InputError, match="upgrade"):
        read_study_file(file("format_version = 2\nnovelty = 1\n" + STUDY))
