"""The Batch tab."""

from tests.gui.user import cells, drop


def test_every_warning_is_shown(user, tmp_path):
    misspelt = ["Resistence", "inertai", "fluxx", "frictoin", "duraton", "dc_voltag", "max_curent", "pole_pars"]
    (tmp_path / "table.csv").write_text(f"name,ld,lq,{','.join(misspelt)}\na,1,1{',1' * len(misspelt)}\n")
    drop(user, tmp_path / "table.csv")
    shown = user.window.batch.warnings
    assert shown.isVisible() and all(word in shown.toPlainText() for word in misspelt)


def test_a_remark_that_rows_share_is_said_once(user, tmp_path):
    heading = "name,resistance,ld,lq,flux,pole_pairs,inertia,load_inertia,dc_voltage,max_current"
    rows = [
        f"m{n},{resistance},0.0062,0.0062,0.094,4,0.00033,0.003,311,10" for n, resistance in enumerate((1, 1.1, -1))
    ]
    (tmp_path / "table.csv").write_text("\n".join([heading, *rows]))
    drop(user, tmp_path / "table.csv")
    page = user.window.batch
    user.click(page.run)
    user.wait()
    assert [row["Row"] for row in cells(page.table)] == ["2", "3", "4"] and "Message" not in cells(page.table)[0]
    (error,) = page.remarks.lists["error"].lines
    warnings = [line.text.words for line in page.remarks.lists["warning"].lines]
    assert error.isVisible() and error.warning.startswith("Row 4 (m2): ") and "resistance" in error.warning
    assert warnings and all(text.startswith("Rows 2, 3: ") for text in warnings) and len(set(warnings)) == len(warnings)
