"""What labels say: which of them is the base of a comparison, and which are spellings of one another."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from momentforest.core.errors import listing, warn

_FILLER = r"(?:the|pure|group|groups|arm|condition|only|village|villages|school|schools|area|areas|\d+)"
# Whole labels that mark the base, in order of precedence: a trial may have a control and a placebo.
_BASES = (
    "controls?|ctrl|ctl|kontrolle|kontrollgruppe|controle|controllo|temoin|grupo (?:de )?controle?",
    "placebo|sham",
    "untreated|not treated|non treated|no (?:treatment|intervention)",
    "comparison|comparator",
    "none|nothing",
    "no|nein|non|nao|nee|nej|nie|нет|否|いいえ",
    "false|falsch|faux|falso",
    "0",
)
_YES = "yes|true|ja|oui|si|sim|tak|да|是|はい|wahr|vrai|verdadero"
# These mark the base too, but not against an order that the data state.
_LIKELY_BASES = (
    r"(?:usual|standard|routine|conventional)(?: of)? (?:care|treatment|practice|therapy)"
    r"|(?:treatment|business|care) as usual|tau|bau|soc|status quo|wait ?(?:ing)? ?list(?:ed)?(?: control)?"
    r"|hold ?out|reference|vehicle|unexposed|ineligible",
    r"(?:pre|before)(?: \w+)?|baseline|off|absent|negative|fail(?:ed|ure)?|never(?: \w+)?",
    r"(?:no|not|non|without|did not|didn t|does not|doesn t) .+",
)
_ACTIVE = (
    rf"(?:{_YES})(?: .+)?|treat(?:ed|ment)?|trt|intervention|experiment(?:al)?|active|exposed|program(?:me)?"
    r"|tratamiento|tratamento|traitement|behandlung|post|after"
)
# What a control group goes without. Other labels with "no" may be arms, such as a no-interest loan.
_WITHHELD = (
    r"(?:e ?)?mail|letter|postcard|flyer|leaflet|sms|text|messag|call|visit|contact|canvass|remind|nudg"
    r"|prompt|notif|invit|offer|incentiv|discount|coupon|voucher|promo|bonus|cash|transfer|grant|subsid"
    r"|payment|ads?$|advert|campaign|info|feedback|training|coaching|tutor|program|therap|drug|medic|vaccin"
    r"|treat|interven"
)
_LETTERS = ({"n": 0, "y": 1}, {"f": 0, "t": 1}, {"c": 0, "t": 1})


class Base(NamedTuple):
    """The position of the base among some labels."""

    position: int
    guessed: bool  # neither the words nor a stated order settle it


def _words(label: Any) -> str:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", str(label))).casefold()
    text = "".join(c for c in unicodedata.normalize("NFD", text) if not "\u0300" <= c <= "\u036f")
    text = re.sub(r"^\W*\d+\s*[-.:=)\]]?\s+(?=[^\W\d])", "", text)  # "2. No", as numbered labels are written
    return " ".join(re.findall(r"[^\W_]+", text))


def _matching(pattern: str, words: Sequence[str]) -> list[int]:
    whole = re.compile(rf"(?:{_FILLER} )*(?:{pattern})(?: {_FILLER})*" if pattern != "0" else pattern)
    return [position for position, word in enumerate(words) if whole.fullmatch(word)]


def says_yes_or_no(label: Any) -> bool | None:
    """True for a yes, False for a no, and None for any other label."""
    words = [_words(label)]
    return True if _matching(_YES, words) else False if _matching("|".join(_BASES[5:7]), words) else None


def find_base(name: str, levels: Sequence[Any], ordered: bool = False) -> Base:
    """The level that stands for no, or for no treatment. `ordered`: the data say that it is the first."""
    words = [_words(level) for level in levels]
    for pattern in _BASES:
        if found := _matching(pattern, words):
            return Base(found[0], len(found) > 1)
    if len(words) == 2 and len(found := _matching(_YES, words)) == 1:
        return Base(1 - found[0], False)
    likely = _likely_base(_words(name), words)
    if ordered:
        return Base(0, likely is not None and likely.position != 0)
    return likely or Base(0, True)


def _likely_base(name: str, words: list[str]) -> Base | None:
    if len(words) == 2:
        if sum(named := [name in (word, f"is {word}") for word in words]) == 1:  # "female" in column female
            return Base(named.index(False), False)
        for position, word in enumerate(words):
            if re.fullmatch(rf"(?:not?|non|un|in|dis) ?{re.escape(words[1 - position])}", word):
                return Base(position, False)
        for letters in _LETTERS:
            if set(words) == set(letters):
                return Base(letters[words[0]], False)
    for pattern in _LIKELY_BASES:
        if len(found := _matching(pattern, words)) == 1:
            doubtful = pattern == _LIKELY_BASES[-1] and len(words) > 2
            return Base(found[0], doubtful and not _goes_without(words[found[0]], [name, *words]))
    if len(active := _matching(rf"{_ACTIVE}|(?:treatment|t) ?(?:\d|[a-e])", words)) == len(words) - 1:
        return Base(next(position for position in range(len(words)) if position not in active), False)
    # "Pest control" may well be a treatment.
    if len(found := _matching(r"(?:.+ )?(?:control|placebo|comparison)(?: .+)?", words)) == 1:
        return Base(found[0], True)
    return None


def _goes_without(label: str, names: list[str]) -> bool:
    """Whether a label denies a usual kind of treatment, or a thing that the column or another arm names."""
    denial = re.fullmatch(r"(?:no|not|without) (.+?)(?: (?:sent|given|group|arm|condition))?", label)
    if denial is None:
        return False
    named = any(f" {denial[1]} " in f" {name} " for name in names if name != label)
    return named or bool(re.fullmatch(rf"(?:phone |text |home )?(?:{_WITHHELD})\w*", denial[1]))


def spelling_key(label: str) -> str:
    """What labels share that differ only in the width of their letters or by a closing full stop."""
    return unicodedata.normalize("NFKC", label).removesuffix(".").removesuffix("。").rstrip() or label


def warn_of_twins(name: str, levels: Iterable[Any]) -> None:
    """Point out levels that are probably one, spelled in two ways."""
    twins = defaultdict(set)
    for level in levels:
        if isinstance(level, str):
            twins[spelling_key(level.strip()).casefold()].add(level)
    if alike := next((sorted(group) for group in twins.values() if len(group) > 1), None):
        how = "case" if len({level.casefold() for level in alike}) == 1 else "spelling"
        warn(
            f"Column {name!r} has separate levels that differ only in {how}: {listing(alike)}. If they mean "
            "the same, write them in one way."
        )
