// Draws the open segment, and works out the texts that its alternatives would give.

import { $, clock, element, fileName, percent } from "./common.js";

export const TEXT_KEYS = ["a", "b", "c"];
const EDGES = /^(\p{P}*)(.*?)(\p{P}*)$/su;
const bare = (word) => word.match(EDGES)[2].toLowerCase();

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

export const isWithin = ({ start_s, end_s }, spans) =>
  spans.some(([from, to]) => from <= (start_s + end_s) / 2 && (start_s + end_s) / 2 <= to);

// Words outside `heard` are grey.
export function drawPassage(passage, heard, actions) {
  const { uri, segment, number, count } = passage;
  const label = (each) => [passage.is_split && `[${each.channel}]`, each.speaker].filter(Boolean);
  const neighbour = (each, step) =>
    element(
      "p",
      { onclick: () => actions.step(step) },
      element("small", {}, [clock(each.start_s), ...label(each)].join(" ")),
      element("bdi", {}, each.text),
    );
  $("article").hidden = false;
  $("#name").textContent = fileName(uri);
  const state = `${segment.checked ? "partly " : ""}${segment.text === segment.machine_text ? "confirmed" : "corrected"}`;
  $("#state").textContent = segment.corrected_at ? state : "";
  const span = `${clock(segment.start_s)} to ${clock(segment.end_s)}`;
  $("#place").textContent = [span, ...label(segment), `segment ${number + 1} of ${count}`, uri].join(" · ");
  $("#who").hidden = !passage.speakers.length;
  if (document.activeElement !== $("#speaker")) $("#speaker").value = segment.speaker ?? "";
  $("#speakers").replaceChildren(...passage.speakers.map((value) => element("option", { value })));
  $("#before").replaceChildren(...passage.before.map((each, at, all) => neighbour(each, at - all.length)));
  $("#after").replaceChildren(...passage.after.map((each, at) => neighbour(each, at + 1)));
  $("#machine").hidden = (segment.machine_text ?? segment.text) === segment.text;
  $("#machine bdi").textContent = segment.machine_text || "(nothing)";
  $("[data-action=withdraw]").disabled = !segment.corrected_at;
  $("#words").replaceChildren(
    ...segment.words.flatMap((word, index) => {
      const isPlayed = !heard || isWithin(word, heard);
      const properties = { className: isPlayed ? "word" : "word skipped", title: `${percent(word.confidence)} sure` };
      const shown = element("span", { ...properties, onclick: () => actions.select(index) }, word.word);
      shown.style.setProperty("--doubt", 1 - word.confidence);
      return [word.space, shown];
    }),
  );
  const own = new Set(segment.words.map((word) => bare(word.word)));
  const marked = (text) =>
    text.split(/(\s+)/).map((part) => (!part.trim() || own.has(bare(part)) ? part : element("mark", {}, part)));
  $("#text-rivals").replaceChildren(
    ...segment.alternatives
      .slice(0, TEXT_KEYS.length)
      .map(([text, share], at) => rival(TEXT_KEYS[at], text ? marked(text) : [], share, () => actions.takeText(at))),
  );
}

export function drawSelection({ words }, index, actions) {
  light("selected", index);
  const rivals = wordRivals(words[index]);
  $("#word-rivals").replaceChildren(
    ...rivals.map(([text, share], at) => rival(at + 1, text ? [text] : [], share, () => actions.takeWord(at))),
    rivals.length ? "" : element("small", {}, "No alternative for this word: E types one."),
  );
}

export function light(className, index) {
  document.querySelectorAll(".word").forEach((word, at) => word.classList.toggle(className, at === index));
}

function rival(key, parts, share, onclick) {
  const text = element("bdi", {}, ...(parts.length ? parts : ["(nothing)"]));
  const label = element("kbd", {}, String(key).toUpperCase());
  return element("button", { onclick }, label, text, element("small", {}, percent(share)));
}
