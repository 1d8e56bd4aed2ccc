"""The Batch tab."""

from tests.gui.user import drop


def test_every_warning_is_shown(user, tmp_path):
    misspelt = ["Resistence", "inertai", "fluxx", "frictoin", "duraton", "dc_voltag", "max_curent", "pole_pars"]
    (tmp_path / "table.csv").write_text(f"name,ld,lq,{','.join(misspelt)}\na,1,1{',1' * len(misspelt)}\n")
    drop(user, tmp_path / "table.csv")
    shown = user.window.batch.warnings
    assert shown.isVisible() and all(word in shown.toPlainText() for word in misspelt)
