"""From a file's bytes to its text, for every kind of file."""

from contextlib import suppress
from typing import NamedTuple

from bayesir.errors import InputError

_UNICODE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# A table has few letters to judge by. Each further code page takes short files from these.
_CODE_PAGES = ["cp1252", "cp1251", "gb18030", "cp932"]


class Decoded(NamedTuple):
    """`code_page` is the encoding that was guessed, or None for Unicode and for one that was given."""

    text: str
    code_page: str | None


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """The text, without a byte-order mark: in the given encoding, UTF-8, or what charset-normalizer finds."""
    if encoding is not None:
        try:
            return Decoded(data.decode(encoding).removeprefix("\ufeff"), None)
        except UnicodeError as error:
            raise InputError(f"The file is not in {encoding} ({error}). Name its encoding with --encoding.") from None
    # Valid UTF-8 is no matter for a guess: charset-normalizer takes "Île-de-France" or "≥65" in it for a code page.
    with suppress(UnicodeDecodeError):
        return Decoded(data.decode("utf-8-sig"), None)
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=_UNICODE + _CODE_PAGES, preemptive_behaviour=False).best()
    if best is None:
        raise InputError(
            "This is not text in a known format or encoding. Save it as UTF-8, or for a file of data name its "
            "encoding with --encoding."
        )
    return Decoded(str(best), best.encoding if best.encoding in _CODE_PAGES else None)
