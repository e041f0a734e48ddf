"""From bytes to text. A mark or valid UTF-8 settles the encoding; a guess is always announced."""

import codecs
import re

from momentforest.core.errors import InputError, warn

_MARKS = (  # UTF-32 first, as its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "big5"]
_PADDING = re.compile(r'(?<!\0)\0++(?=[,;|\t"\r\n]|$)')  # what fixed-width exports leave after a value
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff ]{0,60}")


def decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        lenient = raw[error.start : error.start + 1_000_000].decode("utf-8", errors="replace")
        lenient = raw[: error.start].decode("utf-8", errors="replace") + lenient
        mostly_utf8 = len(re.findall(r"[^\x00-\x7f]", lenient)) > 2 * lenient.count("\ufffd")
        line = raw.count(b"\n", 0, error.start) + 1
        if mostly_utf8 and not encoding:
            raise InputError(
                f"Line {line} is not valid utf-8 text, though most of the file is. Type that line again, "
                "or set `encoding` if the file has another."
            ) from error
        if encoding:
            raise InputError(
                f"Line {line} is not valid {encoding} text. Set `encoding` to the file's own, "
                "such as 'cp1252', or save the file again as UTF-8."
            ) from error
        text = _decode_legacy(raw)
    text = _PADDING.sub("", text.lstrip("\ufeff")) if "\0" in text else text.lstrip("\ufeff")
    if "\0" in text:
        raise InputError(
            "The file is not text, nor a table of a known format. If it is text, set `encoding`."
        )
    return text


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit and delimiter.
    even, odd = raw[0:4000:2], raw[1:4000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 4 and high.count(0) > 10 * low.count(0):
            return encoding
    return None


def _decode_legacy(raw: bytes) -> str:
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(raw)))[:2000]
    sample = b" ".join(words)
    pages: list[str] = []
    if sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) > len(re.findall(rb"[\x80-\xff]", sample)) / 2:
        from charset_normalizer import from_bytes  # whole words outside ASCII: not a Latin alphabet

        # Any two-byte text also decodes as half-width katakana, which few real files hold.
        found = from_bytes(sample, cp_isolation=_OTHER_PAGES)
        pages = [match.encoding for match in sorted(found, key=lambda m: bool(re.search("[｡-ﾟ]", str(m))))]
    pages += sorted(_LATIN_PAGES, key=lambda page: _oddities(sample.decode(page, errors="replace")))
    for page in pages:
        try:
            text = raw.decode(page)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            example = words[0].decode(page, errors="replace").strip()
            warn(
                f"The file is not UTF-8 and was read as {page}, which gives text such as {example!r}. "
                "If that is wrong, set `encoding`."
            )
        return text
    raise InputError("The file's encoding is unknown; set `encoding`, or save the file again as UTF-8.")


def _oddities(text: str) -> int:
    """How often a wrong code page shows: as a symbol inside a word, or a capital after a small letter."""
    count = 0
    for before, character, after in zip(" " + text, text, text[1:] + " ", strict=False):
        if character.isascii() or character in "’´–—\xa0":
            continue
        if character.isalpha():
            count += character.isupper() and before.islower()
        else:
            count += (before.isalpha() or after.isalpha()) and character not in "°²³€£“”«»"
    return count
