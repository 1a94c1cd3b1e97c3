"""A user's names and terms, as a bonus on the tokens that spell them."""

from collections.abc import Callable, Iterable, Sequence

from asr.language.chinese import SIMPLIFIED, TRADITIONAL, convert_text
from asr.language.writing import base_language, has_unspaced_letters, is_unspaced

Prefix = tuple[int, ...]
BONUS = 2.0
MOST_TERMS = 100_000


class Vocabulary:
    """A hypothesis earns a bonus for each token of a term, and gives it back unless it finishes the term."""

    def __init__(
        self,
        terms: Iterable[str],
        encode: Callable[[str], Sequence[int]],
        spelling: Callable[[int], bytes],
        language: str = "",
    ) -> None:
        """`encode` gives a text's tokens, and `spelling` a token's UTF-8. `language` is the speech's."""
        self._spelling = spelling
        self._terms: set[Prefix] = set()
        self._following: dict[Prefix, set[int]] = {(): set()}
        for term in terms:
            for tokens in _tokenisations(term, encode, language):
                self._terms.add(tokens)
                for length, token in enumerate(tokens):
                    self._following.setdefault(tokens[:length], set()).add(token)

    def following(self, prefix: Prefix) -> set[int]:
        """The tokens that would earn a bonus next."""
        return self._following.get(prefix, set()) | self._following[()]

    def advance(self, prefix: Prefix, token: int) -> tuple[Prefix, float]:
        """The part of a term in hand after `token`, and the change in score."""
        if token in self._following.get(prefix, ()):
            return (*prefix, token), BONUS
        ends = (n for n, after in enumerate((*prefix, token)) if self._is_finished(prefix[:n], after))
        refund = BONUS * (len(prefix) - max(ends, default=0))
        return ((token,), BONUS - refund) if token in self._following[()] else ((), -refund)

    def bonus(self, tokens: Iterable[int]) -> float:
        """What a whole text earns."""
        prefix: Prefix = ()
        earned = 0.0
        for token in (*tokens, -1):
            prefix, change = self.advance(prefix, token)
            earned += change
        return earned

    def _is_finished(self, prefix: Prefix, after: int) -> bool:
        """Only an ASCII letter counts as going on with the word, since some scripts have no spaces."""
        return prefix in self._terms and (after < 0 or not self._spelling(after)[:1].isalpha())


def _tokenisations(term: str, encode: Callable[[str], Sequence[int]], language: str) -> set[Prefix]:
    """The ways in which a recogniser may write a term in running text."""
    forms = {term, term[:1].upper() + term[1:]} | ({term.lower(), term.title()} if term.isupper() else set())
    if base_language(language) in ("zh", "yue"):
        forms |= {convert_text(form, script) for form in forms for script in (SIMPLIFIED, TRADITIONAL)}
    found = {tuple(encode(f" {form}")) for form in forms}
    for form in forms:
        if is_unspaced(language) or has_unspaced_letters(form[:1]):
            found.add(tuple(encode(form)))
        if has_unspaced_letters(form):
            # The text around a term changes which of its characters share a token.
            found |= {(*encode(form[:cut]), *encode(form[cut:])) for cut in (1, len(form) - 1)}
    return found
