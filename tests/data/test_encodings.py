"""Every kind of file becomes text in one way."""

import pytest

from bayesir import InputError, load
from bayesir.base.text import decode
from bayesir.base.tomlfile import read_toml
from bayesir.data.notes import EncodingGuessed


def table(place):
    return "date,place,cases\n" + "".join(f"2020-03-{day:02},{place},{day * 3 % 7}\n" for day in range(1, 21))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("word", ["Île-de-France", "≥65", "ÖÄÜ", "°C", "±", "서울", "Łódź"])
def test_unicode_is_never_misread(word, encoding, tmp_path):
    assert decode(table(word).encode(encoding)) == (table(word), None)
    (tmp_path / "a.toml").write_text(f'name = "{word}"', encoding=encoding)
    assert read_toml(tmp_path / "a.toml").data == {"name": word}


@pytest.mark.parametrize(
    ("place", "encoding"), [("São Paulo", "cp1252"), ("Москва", "cp1251"), ("湖北省", "gbk"), ("東京都", "cp932")]
)
def test_a_code_page_is_guessed_with_a_note(place, encoding, tmp_path):
    (tmp_path / "a.csv").write_text(table(place), encoding=encoding)
    series = load(tmp_path / "a.csv", location=place)
    assert series.name == place
    assert any(isinstance(note, EncodingGuessed) for note in series.notes)


def test_another_code_page_can_be_named(tmp_path):
    (tmp_path / "a.csv").write_text(table("Łódź"), encoding="cp1250")
    assert load(tmp_path / "a.csv", location="Łódź", encoding="cp1250").name == "Łódź"
    with pytest.raises(InputError, match="not in utf-8"):
        load(tmp_path / "a.csv", encoding="utf-8")


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(InputError, match="not text"):
        decode(bytes(range(256)) * 8)
