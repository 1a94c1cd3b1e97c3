// What there is to review: the queue, recordings or search hits.

import { $, clock, element, fileName, get, percent } from "./common.js";
import { isWithin } from "./words.js";

const PLACEHOLDERS = { recordings: "Part of a name, then Enter", search: "A word or phrase, then Enter" };
const NOTES = {
  queue: ["The likeliest errors come first.", "Nothing is left to review."],
  recordings: ["The least certain come first.", "No recording has that in its name."],
  search: ["The likeliest hits come first.", "Nothing was found."],
};

export class List {
  kind = "queue";
  text = null; // What the entries were found by.
  entries = [];
  index = -1;
  ranked = 1;

  constructor(onOpen) {
    this.onOpen = onOpen;
  }

  get position() {
    const { kind, text, entries, index } = this;
    return { kind, text, entries, index };
  }

  set position(position) {
    Object.assign(this, position);
    for (const tab of $("#tabs").children) tab.setAttribute("aria-pressed", tab.dataset.list === this.kind);
    const placeholder = PLACEHOLDERS[this.kind];
    Object.assign($("#wanted"), { hidden: !placeholder, value: this.text ?? "", placeholder, ariaLabel: placeholder });
    $("#note").textContent = this.entries.length ? NOTES[this.kind][0] : "";
    this.render();
  }

  choose(kind) {
    this.position = { kind, text: null, entries: [], index: -1 };
    $("#wanted").focus();
  }

  moveTo(index) {
    this.index = index;
    this.render();
  }

  // With `keep`, the entries up to the open one stay, so that the reviewer keeps their place.
  async load({ text = "", keep = false } = {}) {
    const { kind } = this;
    if (!keep) $("#note").textContent = "Looking…";
    const skipped = keep ? this.entries.slice(0, this.index + 1).filter((entry) => !entry.done).length : 0;
    const { entries, dest, ranked = 1 } = await get(kind, { text, skipped });
    if (kind !== this.kind) return;
    if (dest) $("#dest").textContent = dest;
    const kept = keep ? this.entries.slice(0, this.index + 1) : [];
    const known = new Set(kept.map(place));
    this.entries = [...kept, ...entries.filter((entry) => !known.has(place(entry)))];
    Object.assign(this, { text, index: kept.length - 1, ranked });
    const note = NOTES[kind][entries.length ? 0 : 1];
    $("#note").textContent = ranked < 1 ? `Ranked so far: ${percent(ranked)} of the archive.` : note;
    this.render();
  }

  mark({ uri, channel, start_s, end_s }, { corrected_at, text }) {
    for (const entry of this.entries) {
      if (entry.uri === uri && entry.channel === channel && isWithin(entry, [[start_s, end_s]])) {
        Object.assign(entry, { done: Boolean(corrected_at), text });
      }
    }
    this.render();
  }

  render() {
    const rows = this.entries.map((entry, index) => {
      const facts = [
        entry.start_s === undefined ? clock(entry.duration_s) : `${fileName(entry.uri)} ${clock(entry.start_s)}`,
        `${percent(entry.score ?? entry.confidence ?? 1)} sure`,
      ];
      const row = element(
        "li",
        { className: entry.done ? "done" : "", title: entry.uri, onclick: () => this.onOpen(index) },
        element("span", { dir: "auto" }, entry.text ?? fileName(entry.uri)),
        element("small", {}, facts.join(" · ")),
      );
      row.setAttribute("aria-current", index === this.index);
      return row;
    });
    $("#entries").replaceChildren(...rows);
    rows[this.index]?.scrollIntoView({ block: "nearest" });
  }
}

const place = (entry) => JSON.stringify([entry.uri, entry.channel, entry.start_s, entry.checked_s]);
