// Sends edits to the server in order, in the background, and takes them back. Each stays tied to its own draft.

import { post, warn } from "./common.js";
import { fetchPassage } from "./draft.js";

const CONFLICT = 409;

export class Saves {
  #steps = []; // What one undo takes back: a draft's state before it, and the server's names for its changes.
  #turn = Promise.resolve();
  pending = 0;

  // `position` tells the place in the list, to which an undo returns.
  constructor(problems, position, onChange) {
    Object.assign(this, { problems, position, onChange });
  }

  get lastStep() {
    return this.#steps.findLast((step) => !step.isVoid);
  }

  get hasAny() {
    return this.#steps.length > 0;
  }

  draftOf(passage) {
    return this.#steps.findLast(({ draft }) => draft.isOf(passage))?.draft;
  }

  finished() {
    return this.#turn;
  }

  // Null brings back the machine's text. All that is typed in one go is one step.
  text(draft, text, { isTyped = false } = {}) {
    const last = this.lastStep;
    const step = isTyped && last?.draft === draft && last.isOpen ? last : this.#begin(draft);
    const edit = { ...draft.place, text, heard: draft.heard };
    Object.assign(step, { edit, isOpen: isTyped });
    draft.rewrite(text);
    this.#send(step, async () => {
      if (step.edit !== edit || step.isVoid || draft.problem) return;
      try {
        const { change, passage } = await post("corrections", { ...edit, replaces: draft.stored.segment.corrected_at });
        step.changes.push(change);
        draft.stored = passage;
      } catch (error) {
        const theirs = await this.#theirs(edit, error);
        if (!step.isVoid) this.#textRefused(step, error, theirs);
      }
    });
  }

  endTyping() {
    if (this.lastStep) this.lastStep.isOpen = false;
  }

  // An empty name brings back the machine's label.
  name(draft, name, { everywhere, merges = false }) {
    const step = Object.assign(this.#begin(draft), { isName: true });
    const edit = { ...draft.place, name, everywhere, merges };
    draft.segment = { ...draft.segment, speaker: name };
    this.#send(step, async () => {
      const replaces = draft.stored.segment.speaker;
      try {
        const { change, passage } = await post("speakers", { ...edit, replaces });
        step.changes.push(change);
        draft.learnContext(passage);
      } catch (error) {
        const theirs = await this.#theirs(edit, error);
        if (!step.isVoid) this.#nameRefused(step, error, theirs, { ...edit, replaces });
      }
    });
  }

  // Returns the step, whose draft is then as before it.
  undo() {
    const step = this.lastStep;
    const { draft, before, changes } = step;
    step.isVoid = true;
    draft.show(before.segment);
    Object.assign(draft, before);
    this.#send(step, async () => {
      if (!changes.length) return;
      try {
        const { passage } = await post("undo", { ...draft.place, changes });
        if (step.isName) draft.learnContext(passage);
        else draft.stored = passage;
      } catch (error) {
        const theirs = await this.#theirs(draft.place, error);
        if (theirs && draft.pending === 1 && !draft.hasTyping) draft.stored = theirs;
        step.isVoid = Boolean(theirs);
        warn(`Not undone: ${error.message}.`);
      }
    });
    return step;
  }

  #begin(draft) {
    const { segment, excerpts, selected, isConfirmed } = draft;
    const before = { segment, excerpts, selected, isConfirmed };
    this.#steps.push({ draft, before, position: this.position(), changes: [] });
    return this.#steps.at(-1);
  }

  #send(step, write) {
    const { draft } = step;
    this.pending++;
    draft.pending++;
    this.#turn = this.#turn.then(write).then(() => {
      this.pending--;
      draft.pending--;
      draft.savedAt = performance.now();
      draft.settle();
      this.onChange(draft);
    });
    this.onChange(draft);
  }

  async #theirs(place, error) {
    return error.status === CONFLICT ? fetchPassage(place).catch(() => null) : null;
  }

  #textRefused(step, error, theirs) {
    const { draft, edit } = step;
    const isInPlace = theirs && draft.isOf(theirs);
    const rebase = () => {
      for (const each of this.#steps) if (each.draft === draft && !each.isName) each.isVoid ||= !each.changes.length;
      Object.assign(draft, { stored: theirs ?? draft.stored, problem: null, isConfirmed: false });
      draft.show(draft.stored.segment);
    };
    if (isInPlace && theirs.segment.text === (edit.text ?? draft.segment.machine_text)) {
      draft.stored = theirs; // They agree, or this save went through before and its answer was lost.
      step.isVoid = !step.changes.length && step.edit === edit;
      return;
    }
    const drop = () => {
      rebase();
      this.onChange(draft);
    };
    const insist = () => {
      const text = draft.segment.corrected_at || draft.hasTyping ? draft.text : null;
      rebase();
      this.text(draft, text);
    };
    const choices = theirs
      ? { "Keep theirs": drop, ...(isInPlace && { "Replace with mine": insist }) }
      : { "Try again": insist, "Discard mine": drop };
    const facts = { message: error.message, mine: () => draft.text, theirs: theirs?.segment.text };
    draft.problem = this.problems.add({ ...facts, step, choices });
  }

  #nameRefused(step, error, theirs, { name, everywhere, merges, replaces }) {
    const { draft } = step;
    step.isVoid = true;
    const isInPlace = theirs && draft.isOf(theirs);
    const isMerger = Boolean(isInPlace && theirs.segment.speaker === replaces && everywhere);
    const drop = () => {
      if (theirs) draft.learnContext(theirs);
      draft.settle();
      this.onChange(draft);
    };
    const insist = () => {
      drop();
      this.name(draft, name, { everywhere, merges: merges || isMerger });
    };
    const [keep, replace] = isMerger ? ["Keep them apart", "Merge them"] : ["Keep theirs", "Replace with mine"];
    const choices = theirs
      ? { [keep]: drop, ...(isInPlace && { [replace]: insist }) }
      : { "Try again": insist, "Discard mine": drop };
    const facts = { message: error.message, mine: () => name, theirs: isMerger ? undefined : theirs?.segment.speaker };
    this.problems.add({ ...facts, step, choices });
  }
}
