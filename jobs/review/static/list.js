// What there is to review: the queue, recordings or search hits.

import { $, clock, element, fileName, get, percent } from "./common.js";

const PLACEHOLDERS = { recordings: "Part of a name, then Enter", search: "A word or phrase, then Enter" };
const NOTES = {
  queue: ["The likeliest errors come first.", "Nothing is left to review."],
  recordings: ["The least certain come first.", "No recording has that in its name."],
  search: ["The likeliest hits come first.", "Nothing was found."],
};

export class List {
  kind = "queue";
  entries = [];
  index = -1;
  ranked = 1;

  constructor(onOpen) {
    this.onOpen = onOpen;
  }

  choose(kind) {
    Object.assign(this, { kind, entries: [], index: -1 });
    for (const tab of $("#tabs").children) tab.setAttribute("aria-pressed", tab.dataset.list === kind);
    const hint = PLACEHOLDERS[kind];
    Object.assign($("#wanted"), { hidden: !hint, value: "", placeholder: hint, ariaLabel: hint });
    if (hint) $("#wanted").focus();
    $("#note").textContent = "";
    this.render();
  }

  // With `keep`, the entries up to the open one stay, so that the reviewer keeps their place.
  async load({ keep = false } = {}) {
    const { kind } = this;
    if (!keep) $("#note").textContent = "Looking…";
    const skipped = keep ? this.entries.slice(0, this.index + 1).filter((entry) => !entry.done).length : 0;
    const { entries, dest, ranked = 1 } = await get(kind, { text: $("#wanted").value, skipped });
    if (kind !== this.kind) return;
    if (dest) $("#dest").textContent = dest;
    const kept = keep ? this.entries.slice(0, this.index + 1) : [];
    const known = new Set(kept.map(place));
    this.entries = [...kept, ...entries.filter((entry) => !known.has(place(entry)))];
    Object.assign(this, { index: kept.length - 1, ranked });
    const note = NOTES[kind][entries.length ? 0 : 1];
    $("#note").textContent = ranked < 1 ? `Ranked so far: ${percent(ranked)} of the archive.` : note;
    this.render();
  }

  mark(uri, segment) {
    for (const entry of this.entries) {
      const isHere = entry.uri === uri && entry.channel === segment.channel;
      if (isHere && segment.start_s <= middle(entry) && middle(entry) <= segment.end_s) {
        Object.assign(entry, { done: Boolean(segment.corrected_at), text: segment.text });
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

export const middle = (entry) => ((entry.start_s ?? 0) + (entry.end_s ?? 0)) / 2;
const place = (entry) => JSON.stringify([entry.uri, entry.channel, entry.start_s, entry.checked_s]);
