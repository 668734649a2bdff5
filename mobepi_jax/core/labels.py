"""Names of regions: how they are tidied, and how one file's are found among another's."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np

_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\u200e\u200f\ufeff"))
_CODE = re.compile(r"0*([0-9]+?)(?:\.0+)?")


def tidy(text: str) -> str:
    """`text` without stray spaces or invisible marks, and with accents composed."""
    return unicodedata.normalize("NFC", " ".join(text.translate(_INVISIBLE).split()))


def loose(label: str) -> str:
    """What is left of a label that a spreadsheet or a typist may have changed: 01001, 1001 and 1001.0 are alike."""
    label = unicodedata.normalize("NFKC", tidy(label))
    code = _CODE.fullmatch(label)
    return code[1] if code else label.casefold()


class LabelMatcher:
    """Finds labels among `names`, despite stray spaces, letter case and lost leading zeros.

    An exact match wins. A label that loosely fits several names fits none.
    """

    def __init__(self, names: Iterable[str]) -> None:
        given = list(names)
        self.names = [tidy(name) for name in given]
        self._exact = {name: place for spellings in (self.names, given) for place, name in enumerate(spellings)}
        self._loose: dict[str, int | None] = {}
        for place, key in enumerate(map(loose, self.names)):
            self._loose[key] = None if key in self._loose else place

    def find(self, label: str) -> int | None:
        """The position of `label` among the names, or None."""
        place = self._exact.get(label, self._exact.get(tidy(label)))
        return self._loose.get(loose(label)) if place is None else place

    def positions(self, labels: Iterable[str]) -> np.ndarray:
        """The position of each label among the names, and -1 where it has none."""
        labels = list(labels)
        found = {label: self.find(label) for label in set(labels)}
        return np.array([-1 if (place := found[label]) is None else place for label in labels], dtype=np.intp)

    def hint(self, label: str) -> str:
        """' (did you mean ...?)' for the nearest name, or nothing."""
        nearest = [] if label.isdigit() else get_close_matches(label, self.names, n=1, cutoff=0.75)
        return f" (did you mean {nearest[0]!r}?)" if nearest else ""
