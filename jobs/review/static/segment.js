// Draws the open segment.

import { $, clock, element, fileName, percent } from "./common.js";
import { bare, isWithin, wordRivals } from "./words.js";

export const TEXT_KEYS = ["a", "b", "c"];

// Words that a save would not vouch for are grey.
export function drawDraft(draft, actions) {
  const { stored: passage, segment, heard } = draft;
  const { uri, number, count } = passage;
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
  $("#state").textContent = segment.corrected_at && !draft.problem ? state : "";
  const span = `${clock(segment.start_s)} to ${clock(segment.end_s)}`;
  $("#place").textContent = [span, ...label(segment), `segment ${number + 1} of ${count}`, uri].join(" · ");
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
  drawSelection(draft, actions);
}

export function drawSelection({ segment, selected }, actions) {
  light("selected", selected);
  const rivals = wordRivals(segment.words[selected]);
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
