// A segment's words, and the texts that their alternatives would give.

const EDGES = /^(\p{P}*)(.*?)(\p{P}*)$/su;

export const bare = (word) => word.match(EDGES)[2].toLowerCase();
export const tidied = (text) => text.trim().replace(/\s+/g, " ");
export const middle = (item) => ((item.start_s ?? 0) + (item.end_s ?? 0)) / 2;
export const isWithin = (word, spans) => spans.some(([from, to]) => from <= middle(word) && middle(word) <= to);

// Each is a text and its probability. The empty text drops the word.
export function wordRivals(word) {
  const seen = new Set([word && bare(word.word)]);
  return (word?.alternatives ?? []).filter(([text]) => !seen.has(bare(text)) && seen.add(bare(text))).slice(0, 9);
}

// A rival without punctuation takes that of the word.
export function withWord({ words }, index, rival) {
  const [, opening, , closing] = words[index].word.match(EDGES);
  const isBare = rival.match(EDGES)[2] === rival;
  const ending = /[.?!…。？！]/.test(closing) && index && !/\p{P}$/u.test(words[index - 1].word) ? closing : "";
  const written = rival ? words[index].space + (isBare ? opening + rival + closing : rival) : ending;
  return words.map((word, at) => (at === index ? written : word.space + word.word)).join("").trim();
}

// The words of a new text until the server has timed them. Those before and after the change stay as they are.
export function reworded({ words, start_s, end_s }, text) {
  const old = [...words];
  const [before, after] = [[], []];
  const pieces = [...text.matchAll(/( ?)([^ ]+)/g)].map(([, space, word]) => ({ space, word }));
  // Without spaces, one piece holds several words.
  const holds = (piece, word, test) => piece.word === word || (piece.word[test](word) && /[^\0-\u0dff]/u.test(piece.word));
  while (old.length && pieces.length && holds(pieces[0], old[0].word, "startsWith")) {
    const { space, word } = pieces.shift();
    if (word !== old[0].word) pieces.unshift({ space: "", word: word.slice(old[0].word.length) });
    before.push({ ...old.shift(), space });
  }
  while (old.length && pieces.length && holds(pieces.at(-1), old.at(-1).word, "endsWith")) {
    const { space, word } = pieces.pop();
    const rest = word.slice(0, -old.at(-1).word.length);
    if (rest) pieces.push({ space, word: rest });
    after.unshift({ ...old.pop(), space: rest ? "" : space });
  }
  const span = {
    start_s: old[0]?.start_s ?? before.at(-1)?.end_s ?? start_s,
    end_s: old.at(-1)?.end_s ?? after[0]?.start_s ?? end_s,
  };
  const between = pieces.map((piece) => ({
    ...(old.find(({ word }) => word === piece.word) ?? { ...span, confidence: 1 }),
    ...piece,
  }));
  return [...before, ...between, ...after];
}
