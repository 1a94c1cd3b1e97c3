// One segment as the reviewer has left it. Edits show here at once, and reach the server later.

import { get } from "./common.js";
import { middle, reworded, tidied } from "./words.js";

export const fetchPassage = ({ uri, channel, ...span }, step = 0) =>
  get("passage", { uri, channel, at_s: middle(span), step });

export class Draft {
  stored; // The passage as the server last gave it. A save names its state, and is refused if that is outdated.
  segment; // The same with the edits that are on their way.
  text = ""; // What is in the box.
  excerpts = null; // What is played of a segment from the queue. Edits do not move it.
  selected = 0;
  isConfirmed = false; // Whether all that is played has been saved.
  pending = 0; // Saves on their way.
  savedAt = 0; // When the last of them ended.
  problem = null; // Why its text could not be saved, until the reviewer has decided.

  constructor(passage) {
    this.learn(passage, Infinity);
  }

  get place() {
    const { channel, start_s, end_s } = this.segment;
    return { uri: this.stored.uri, source_version: this.stored.source_version, channel, start_s, end_s };
  }

  get isChecked() {
    return Boolean(this.segment.corrected_at && !this.segment.checked);
  }

  // What a save vouches for, beside the words that it changes; null is the whole segment.
  get heard() {
    return this.excerpts && !this.isChecked ? [...(this.segment.checked ?? []), ...this.excerpts] : null;
  }

  get hasTyping() {
    return Boolean(this.segment) && tidied(this.text) !== tidied(this.segment.text);
  }

  get isSettled() {
    return !(this.pending || this.problem || this.hasTyping);
  }

  isOf({ uri, segment }) {
    return uri === this.stored.uri && ["channel", "start_s", "end_s"].every((key) => segment[key] === this.segment[key]);
  }

  // An answer may be older than a save, and must never become the basis of an edit that was made without it.
  learn(passage, askedAt) {
    if (!this.isSettled || askedAt <= this.savedAt) return;
    this.stored = passage;
    this.settle();
  }

  // All but the segment's own text.
  learnContext(passage) {
    const { speakers, before, after, segment } = passage;
    const { speaker } = this.isOf(passage) ? segment : this.stored.segment;
    this.stored = { ...this.stored, speakers, before, after, segment: { ...this.stored.segment, speaker } };
  }

  settle() {
    if (this.isSettled) this.show(this.stored.segment);
    else if (!this.pending) this.segment = { ...this.segment, speaker: this.stored.segment.speaker };
  }

  // The selection stays on its word, and the box keeps a space that was just typed.
  show(segment) {
    const chosen = this.segment?.words[this.selected];
    const same = segment.words.findIndex(({ word, start_s }) => word === chosen?.word && start_s === chosen.start_s);
    if (tidied(this.text) !== tidied(segment.text)) this.text = segment.text;
    this.segment = segment;
    this.select(same < 0 ? this.selected : same);
  }

  // Null brings back the machine's text.
  rewrite(wanted) {
    const machine_text = this.segment.machine_text ?? this.segment.text;
    const text = tidied(wanted ?? machine_text);
    this.isConfirmed = wanted !== null;
    const state = { corrected_at: this.isConfirmed, checked: this.isConfirmed ? this.heard : null };
    this.show({ ...this.segment, ...state, text, machine_text, words: reworded(this.segment, text) });
  }

  select(index) {
    this.selected = Math.max(Math.min(index, this.segment.words.length - 1), 0);
  }
}
