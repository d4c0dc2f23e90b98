"""Output that survives Windows's code pages and shells."""

import io
import shlex
import sys
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

import harness
from harness.utils.shell import quoted
from harness.utils.symbols import spell_out_symbols


def pipe(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)


def test_symbols_are_spelled_out_and_other_letters_fare_as_before():
    spell_out_symbols(stream := pipe("cp1252"))
    stream.write("ε ≤ 0.1, Größe")
    assert stream.buffer.getvalue() == "epsilon <= 0.1, Größe".encode("cp1252")
    with pytest.raises(UnicodeEncodeError):
        stream.write("ε東")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp932"])
def test_a_result_prints_in_any_code_page(encoding, monkeypatch, tmp_path):
    (tmp_path / "Łódź.csv").write_text("x,failed\n1,0\n2,1")
    monkeypatch.setattr(sys, "stdout", stream := pipe(encoding))
    print(harness.from_runs(tmp_path / "Łódź.csv"))
    assert rb"\u0141" in stream.buffer.getvalue()


@pytest.mark.parametrize(("site", "written_in"), [("Köln", "cp1252"), ("東京", "utf-8-sig")])
def test_query_loses_no_letter(site, written_in, cli, monkeypatch):
    harness.from_runs(np.linspace(0, 1, 200), np.zeros(200), epsilon=0.1).save("set")
    Path("states.csv").write_text("s0,site\n" + f"0.5,{site}\n" * 9000, "utf-8")
    assert cli("query", "set", "states.csv", "--json").json["other_columns"] == {
        "site": [site] * 9000
    }
    monkeypatch.setattr(sys, "stdout", stream := pipe("cp1252"))
    cli("query", "set", "states.csv")
    lines = stream.buffer.getvalue().decode(written_in).splitlines()
    assert lines == ["s0,in_set,site", *[f"0.5,true,{site}"] * 9000]


@pytest.mark.parametrize(
    ("word", "everywhere"),
    [
        (PureWindowsPath(r"results\run-1"), "results/run-1"),
        (PureWindowsPath(r"C:\My results\Bob's & co"), '"C:/My results/Bob\'s & co"'),
        (Path("-odd"), "./-odd"),
        ("gains=[1,2]", '"gains=[1,2]"'),
    ],
)
def test_a_word_is_quoted_alike_for_every_shell(word, everywhere):
    assert quoted(word, on_windows=True) == quoted(word, on_windows=False) == everywhere


@pytest.mark.parametrize("word", ["$(date)&x", "100%PATH%", 'a"b', "a`b", "a“b"])
def test_a_word_that_a_shell_would_expand_stays_text(word):
    assert quoted(word, on_windows=False) == shlex.quote(word)
    assert quoted(word, on_windows=True) == "TYPE-THIS-YOURSELF"
