"""Untidy tables give the same jobs as a clean table, or else a message."""

import csv
import io

import openpyxl
import pytest

import pidtune
from pidtune.batch.rows import LIMITS, table_rows
from tests.jobs import EXAMPLES, fleet, reference_job

CLEAN = (EXAMPLES / "fleet.csv").read_text("utf-8")
BASE = reference_job().to_dict(defaults=False)


def rows_of(tmp_path, content, base=None, **options):
    path = tmp_path / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(table_rows(path, base, **options).rows)


def european(text):
    return text.replace(",", ";").replace(".", ",").replace("2,2kW", "2.2kW")


def workbook(*sheets, change=lambda sheet: None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
    change(book.worksheets[-1])
    book.save(buffer)
    return buffer.getvalue()


HEADER, *BODY = csv.reader(io.StringIO(CLEAN))
TYPED = [HEADER, *([row[0], *map(float, row[1:])] for row in BODY)]
VARIANTS = {
    "clean": CLEAN,
    "semicolons": european(CLEAN),
    "excel": f"sep=;\n{european(CLEAN)}".replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "tabs and decimal commas": european(CLEAN).replace(";", "\t"),
    "title": "Motor name, speed and more\n,,,\n\n" + CLEAN.replace("\n", "\n,,,,\n\n") + "# the end\n",
    "spaces": CLEAN.replace(",", " , "),
    "quotes": "\n".join(",".join(f'"{cell}"' for cell in row) for row in [HEADER, *BODY]),
    "offset": "\n".join(f",{line},," for line in CLEAN.splitlines()),
    "headings": CLEAN.replace("name,resistance,ld,lq", "NAME,Motor.Resistance [Ω],Ld in H,lq_H", 1)
    .replace("pole_pairs", "Pole pairs")
    .replace("speed (rpm)", "Speed / min⁻¹"),
    "units row": CLEAN.replace(" (rpm)", "").replace("\n", "\n-,ohm,H,H,-,-,-,-,V,A,rpm,s,Nm,s,-\n", 1),
    "greek": CLEAN.replace("resistance", "resistance (Ω)", 1).encode("cp1253"),
    "stray byte": b"\xe9\n" + CLEAN.replace("inertia", "inertia (kg·m²)", 1).encode(),
    "code page": CLEAN.replace("inertia", "inertia (kg·m²)", 1).encode("cp1252"),
    "xlsx": workbook([["Notes"], ["none"]], [["The fleet"], [], *TYPED]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_fleet_however_it_is_saved(tmp_path, variant):
    expected = [job.with_values({"name": name}) for name, (job, _) in fleet().items()]
    assert [row.job() for row in rows_of(tmp_path, VARIANTS[variant])] == expected


def test_cells_units_sections_and_the_base_job(tmp_path):
    table = (
        "Name;Ld [mH];kt;tolerance.inertia;scenario.2.speed (rpm);max_overshoot (%);search.ga.children;hall;Price\n"
        "a;5,5;0,8 Nm/Arms;0,5 to 3;300;7,5;6;TRUE;1.000,50\n"
        "007;4000 µH;;;;false;;;\n"
    )
    first, second = rows_of(tmp_path, table, BASE)
    changes = {"motor__ld": 0.0055, "motor__kt": "0.8 Nm/Arms", "tolerance__inertia": [0.5, 3], "sensor__hall": True}
    changes |= {"scenario__2__speed": "300 rpm", "limits__max_overshoot": "7.5 %", "search__ga__children": 6}
    assert first.job() == reference_job(name="a", **changes) and first.carried == {"Price": "1.000,50"}
    assert second.job() == reference_job(name="007", motor__ld=0.004)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('name,speed\na,"1,000 rpm"', 'row 2, column B "speed".*ambiguous'),
        ("name;speed;ld\na;1,500 rpm;0,005", "ambiguous"),
        ("name;speed (rpm)\na;1.500", "ambiguous"),
        ("name;speed (rpm);ld\na;1.500;0,005", "ambiguous"),
        ("name,ld (mH)\na,6,21", "row 2: it has 3 cells"),
        ("title\n\nname,speed\na,1000", 'row 4, column B "speed": scenario.speed = 1000: add a unit'),
        ("name,ld (ms)\na,5", "column B.*not a unit of an inductance"),
        ("name,inertia\na,n/a", "column B.*not a number"),
        (workbook([["name", "inertia"], ["a", "=1/1000"]]), "column B.*=1/1000"),
    ],
    ids=range(9),
)
def test_a_bad_cell_is_named(tmp_path, table, words):
    (row,) = rows_of(tmp_path, table, BASE)
    with pytest.raises(pidtune.InputError) as error:
        row.job()
    with pytest.raises(pidtune.InputError, match=words):
        raise pidtune.InputError(row.located(error.value))


@pytest.mark.parametrize("is_streamed", [False, True])
def test_percent_formats_and_merged_cells(tmp_path, monkeypatch, is_streamed):
    monkeypatch.setattr("pidtune.tables.sheets._SMALL_WORKBOOK", 0 if is_streamed else 10**9)

    def change(sheet):
        sheet["B2"].number_format = "0.0%"
        sheet.merge_cells("C2:C3")

    content = workbook([["name", "max_overshoot (%)", "dc_voltage"], ["a", 0.075, 200], ["b", 5]], change=change)
    jobs = [row.job() for row in rows_of(tmp_path, content, BASE)]
    assert [(job.limits.max_overshoot, job.drive.dc_voltage) for job in jobs] == [(7.5, 200), (5, 200)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("", "no table"),
        ("name,ld\n", "no rows"),
        ("a,b\n1,2", "no column is named as a key"),
        ("ld,motor.ld (mH)\n1,2", "columns A and B both give motor.ld"),
        ('name,ld\n"a,1\nb,2\nc,3\nd,4\n', "quote that is not closed"),
        ("name\n" + "a\n" * (LIMITS.max_rows + 1), "limit of 20,000 rows"),
        (b" " * (LIMITS.max_bytes + 1), "limit of 20 MB"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (workbook(TYPED, TYPED), "S1, S2 with --sheet"),
        (workbook(TYPED, change=lambda sheet: sheet.cell(1_000_000, 16_000, "x")), "stray cells"),
    ],
    ids=range(11),
)
def test_a_bad_table_is_refused(tmp_path, table, words):
    with pytest.raises(pidtune.InputError, match=words):
        rows_of(tmp_path, table)


def test_sheet_and_encoding_can_be_named(tmp_path):
    assert len(rows_of(tmp_path, workbook(TYPED, TYPED[:3]), sheet="s2")) == 2
    assert rows_of(tmp_path, "name\nМотор".encode("cp1251"), encoding="cp1251")[0].name == "Мотор"


def test_a_misspelt_column_is_warned_of(tmp_path):
    (tmp_path / "t.csv").write_text("name,Resistence,Voltage (V),Mass (kg),supplier,kp\na,1,2,3,4,5")
    warnings = table_rows(tmp_path / "t.csv").warnings
    assert [warning.partition("mean ")[2] for warning in warnings] == [
        "resistance?",
        "dc_voltage?",
        "compare.kp or search.kp?",
    ]


@pytest.mark.parametrize(
    "table",
    [
        "name,Inertia,Temp\n,kg cm2,°C\na,0.03,20\n",
        "name,inertia\n,kg cm2\na,0.03\n",
        "name;inertia\nUnit;[kg cm2]\na;0,03\n",
    ],
)
def test_a_row_of_units_counts_whatever_else_it_holds(tmp_path, table):
    assert [row.job().motor.inertia for row in rows_of(tmp_path, table, BASE)] == [3e-6]


def test_a_misspelt_unit_in_that_row_fails_its_column(tmp_path):
    (row,) = rows_of(tmp_path, "name,inertia,ld\n,kilo cm2,mH\na,0.03,6\n", BASE)
    with pytest.raises(pidtune.InputError, match="kilo cm2"):
        row.job()


@pytest.mark.parametrize(
    "table",
    [
        "motor.name;resistance;speed (rpm)\n2.2 kW servo;0,97;3.000\n",
        "name;resistance;speed (rpm)\na;0,97;3.000\nb;0.84;3000\n",
        "name\tspeed (rpm)\na\t3.000\n",
    ],
)
def test_a_point_that_may_mark_thousands_is_refused(tmp_path, table):
    assert "3.000 is ambiguous" in rows_of(tmp_path, table, BASE)[0].error


def test_no_halls_leaves_the_base_jobs_encoder(tmp_path):
    rows = rows_of(tmp_path, "name,hall\nx,no\ny,yes\n", BASE | {"sensor": {"counts_per_rev": 256}})
    assert [row.job().sensor.counts_per_rev for row in rows] == [256, 24]


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("Shaft inertia (kg cm2)", "inertia"),
        ("J_load (kg cm2)", "inertia"),
        ("Rs", "mean resistance"),
        ("Resolver bits", "mean bits"),
        ("overshoot", "weight of the cost"),
    ],
)
def test_a_column_that_may_not_do_what_was_meant_is_warned_of(tmp_path, heading, words):
    (tmp_path / "table").write_text(f"name,dc_voltage,{heading},Price\nx,300,5,10\n")
    (warning,) = table_rows(tmp_path / "table").warnings
    assert heading in warning and words in warning
