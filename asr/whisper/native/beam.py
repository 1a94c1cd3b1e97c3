"""One window's beam search, which keeps what it finds as a graph.

Hypotheses that end in the same few tokens are merged (Prabhavalkar et al. 2021, "Less is more"). The
weaker one stays in the graph as an alternative and frees its place, so a narrow beam finds rivals all
through a window, where a plain N-best list varies one or two words. Hypotheses far behind the best are
dropped, so clear speech costs little more than a greedy search.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from asr.whisper.engine import SearchRequest, TokenArc, TokenGraph
from asr.whisper.loops import loop_length
from asr.whisper.vocabulary import Prefix

_MARGIN = 5.0  # in nats behind the best hypothesis
_MERGE_TOKENS = 2
_MERGE_LAG = 3  # a comma or a longer spelling puts a hypothesis this many steps behind its twin, at most
_LOOP_CHECK_STEPS = 4


class Hypothesis(NamedTuple):
    tokens: tuple[int, ...] = ()
    nodes: tuple[int, ...] = (0,)
    term: Prefix = ()
    parent: int = 0
    """Its place in the beam of the step before."""


class _Step(NamedTuple):
    parent: int
    source: int
    token: int
    score: float
    term: Prefix


class _Ending(NamedTuple):
    node: int
    score: float
    mean_score: float
    length: int


class Beam:
    def __init__(self, request: SearchRequest, end_token: int, max_tokens: int) -> None:
        self.request = request
        self.live = [Hypothesis()]
        self._end_token, self._max_tokens = end_token, max_tokens
        self._arcs: list[TokenArc] = []
        self._successors: list[list[int]] = [[]]
        self._node_scores = [0.0]
        self._endings: list[_Ending] = []

    def advance(self, choices: Sequence[Iterable[tuple[int, float]]]) -> None:
        """Take one step, given each live hypothesis's best next tokens and their log probabilities."""
        steps = self._ranked(self._join_recent_paths(self._ranked(self._steps(choices))))
        length = len(self.live[0].tokens) + 1
        rivals = [self._total(step) for step in steps[:1]] + [
            end.mean_score * length for end in self._endings
        ]
        floor = max(rivals) - _MARGIN
        survivors: dict[tuple[int, ...], Hypothesis] = {}
        for step in steps:
            parent, total = self.live[step.parent], self._total(step)
            if total < floor or len(survivors) == self.request.beam:
                break
            if step.token == self._end_token:
                self._endings.append(_Ending(parent.nodes[-1], step.score, total / length, length))
                continue
            tokens = (*parent.tokens, step.token)
            if tokens[-_MERGE_TOKENS:] not in survivors:
                nodes = (*parent.nodes, len(self._successors))
                survivors[tokens[-_MERGE_TOKENS:]] = Hypothesis(tokens, nodes, step.term, step.parent)
                self._successors.append([])
                self._node_scores.append(total)
            self._add_arc(step, survivors[tokens[-_MERGE_TOKENS:]].nodes[-1])
        self.live = self._end_runaways(survivors.values(), length)

    def graph(self) -> TokenGraph:
        """Endings are credited the mean cost of a token for each they hold, so that stopping early wins nothing."""
        token_cost = -max(end.mean_score for end in self._endings)
        endings = [
            TokenArc(end.node, TokenGraph.END, self._end_token, end.score + token_cost * end.length)
            for end in self._endings
        ]
        return TokenGraph(self._arcs + endings)

    def _steps(self, choices: Sequence[Iterable[tuple[int, float]]]) -> Iterator[_Step]:
        vocabulary = self.request.vocabulary
        for parent, (hypothesis, options) in enumerate(zip(self.live, choices, strict=True)):
            for token, score in options:
                term, bonus = vocabulary.advance(hypothesis.term, token) if vocabulary else ((), 0.0)
                yield _Step(parent, hypothesis.nodes[-1], token, score + bonus, term)

    def _total(self, step: _Step) -> float:
        return self._node_scores[step.source] + step.score

    def _ranked(self, steps: Iterable[_Step]) -> list[_Step]:
        return sorted(steps, key=self._total, reverse=True)

    def _add_arc(self, step: _Step, target: int) -> None:
        self._arcs.append(TokenArc(step.source, target, step.token, step.score))
        self._successors[step.source].append(target)

    def _join_recent_paths(self, steps: list[_Step]) -> Iterator[_Step]:
        """Merge the steps that arrive where another hypothesis has just been, and yield the others."""
        length = len(self.live[0].tokens)
        recent = {
            hypothesis.tokens[end - _MERGE_TOKENS : end]: hypothesis.nodes[end]
            for hypothesis in reversed(self.live)
            for end in range(max(_MERGE_TOKENS, length - _MERGE_LAG + 1), length + 1)
        }
        for step in steps:
            target = recent.get((*self.live[step.parent].tokens[1 - _MERGE_TOKENS :], step.token))
            if target is None or self._reaches(target, step.source):
                yield step
            else:
                self._add_arc(step, target)
                self._raise_score(target, self._total(step))

    def _reaches(self, start: int, goal: int) -> bool:
        seen, waiting = {start}, [start]
        while waiting:
            fresh = set(self._successors[waiting.pop()]) - seen
            seen |= fresh
            waiting += fresh
        return goal in seen

    def _raise_score(self, node: int, score: float) -> None:
        """If this is a better way to `node`, what follows from it gains as much."""
        gain = score - self._node_scores[node]
        if gain > 0:
            paths = (hypothesis.nodes for hypothesis in self.live if node in hypothesis.nodes)
            for later in {later for nodes in paths for later in nodes[nodes.index(node) :]}:
                self._node_scores[later] += gain

    def _end_runaways(self, survivors: Iterable[Hypothesis], length: int) -> list[Hypothesis]:
        """End what loops or is out of tokens, at a price: the recogniser sees the rest unheard and retries."""
        kept = []
        for hypothesis in survivors:
            repeated = loop_length(hypothesis.tokens) if length % _LOOP_CHECK_STEPS == 0 else 0
            if repeated or length >= self._max_tokens:
                node, count = hypothesis.nodes[length - repeated], length - repeated + 1
                self._endings.append(
                    _Ending(node, -_MARGIN, (self._node_scores[node] - _MARGIN) / count, count)
                )
            else:
                kept.append(hypothesis)
        return kept
