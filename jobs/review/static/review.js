// What the keys and buttons do.

import { $, get, post, warn } from "./common.js";
import { List, middle } from "./list.js";
import { Player } from "./player.js";
import { TEXT_KEYS, drawPassage, drawSelection, isWithin, light, withWord, wordRivals } from "./segment.js";

const TYPING_PAUSE_MS = 800;
const RANKING_POLL_MS = 1500;
const DOUBTFUL = 0.8;
const RUN_UP_S = 0.3;

const editor = $("#text");
const undoable = []; // Each has an edit's place, the text and the checked parts before it, and the time at which it was saved.
let passage = null;
let excerpts = null; // What is played of a segment from the queue. Edits do not move it.
let selected = 0;
let savedText = "";
let isConfirmed = false; // Whether all that is played has been saved.
let isInConflict = false;
let typingEdit = null; // All that is typed in one go is undone in one go.
let typingTimer;
let turn = Promise.resolve();

const list = new List((index) => actions.open(index));
const player = new Player((seconds) =>
  light("spoken", passage.segment.words.findIndex((word) => word.start_s <= seconds && seconds < word.end_s)),
);
const say = (message) => ($("#status").textContent = message);
// What a save vouches for, beside the words that it changes; null is the whole segment.
const heard = () => (excerpts && !isChecked() ? [...(passage.segment.checked ?? []), ...excerpts] : null);
const isChecked = () => Boolean(passage.segment.corrected_at && !passage.segment.checked);
const isUnsaved = () => passage && editor.value !== savedText;

// One action at a time, so that fast keys act on what the key before them has left.
const inTurn = (action) => (...values) => {
  turn = turn.then(() => action(...values)).catch((error) => warn(error.message));
};

function fetchPassage({ uri, channel, ...span }, step = 0) {
  return get("passage", { uri, channel, at_s: middle(span), step });
}

function here() {
  const { channel, start_s, end_s } = passage.segment;
  return { uri: passage.uri, source_version: passage.source_version, channel, start_s, end_s };
}

function draw() {
  drawPassage(passage, heard(), actions);
  select(selected);
  list.mark(passage.uri, passage.segment);
  $("[data-action=undo]").disabled = !undoable.length;
}

function select(index) {
  selected = Math.max(Math.min(index, passage.segment.words.length - 1), 0);
  drawSelection(passage.segment, selected, actions);
}

function show(opened, { atS, played = null } = {}) {
  passage = opened;
  excerpts = played?.length ? played : null;
  const { words, text } = passage.segment;
  const rank = (word) => word.confidence + (excerpts && !isWithin(word, excerpts) ? 1 : 0);
  const ranks = words.map((word) => (atS === undefined ? rank(word) : Math.abs(middle(word) - atS)));
  selected = ranks.indexOf(Math.min(...ranks));
  editor.value = savedText = text;
  isConfirmed = isChecked();
  isInConflict = false;
  typingEdit = null;
  warn(passage.has_changed ? "The audio has changed since it was transcribed. Run the job again before you correct it." : "");
  draw();
  player.load(passage, excerpts);
}

// Saves a text for the open segment; null brings back the machine's.
async function save(text, { isTyped = false } = {}) {
  const { corrected_at: replaces, text: shown, checked } = passage.segment;
  const place = here();
  if (!isTyped && text !== null) editor.value = text;
  const typed = editor.value;
  say("Saving…");
  const { corrected_at } = await post("corrections", { ...place, text, heard: heard(), replaces }).catch(async (error) => {
    say("");
    if (error.status !== 409) throw new Error(`Not saved: ${error.message}.`);
    passage = await fetchPassage(place);
    savedText = passage.segment.text;
    isInConflict = true;
    typingEdit = null;
    draw();
    throw new Error(`Not saved: ${error.message}. It now reads as below. Enter saves the text in the box over it; Esc drops yours.`);
  });
  if (!(isTyped && typingEdit)) undoable.push({ place, before: replaces ? shown : null, checked, excerpts, replaced: replaces });
  undoable.at(-1).savedAt = corrected_at;
  typingEdit = isTyped ? undoable.at(-1) : null;
  Object.assign(passage.segment, { corrected_at, text, checked: heard() });
  savedText = typed;
  isConfirmed = text !== null;
  isInConflict = false;
  if (!passage.has_changed) warn("");
  passage = await fetchPassage(place);
  // What another reviewer has saved in this instant must not pass for seen.
  passage.segment.corrected_at = corrected_at;
  if (text === null) editor.value = savedText = passage.segment.text;
  draw();
  say("Saved");
}

async function saveTyped() {
  clearTimeout(typingTimer);
  if (isUnsaved() && !isInConflict) await save(editor.value, { isTyped: true });
}

async function leave() {
  await saveTyped();
  if (isUnsaved() && isInConflict) throw new Error("Your text is not saved. Enter saves it; Esc drops it.");
}

async function open(index) {
  await leave();
  const entry = list.entries[index];
  if (!entry) return;
  list.index = index;
  list.render();
  const opened = await fetchPassage(entry);
  if (list.kind === "queue") entry.excerpts ??= opened.excerpts; // Going back plays the same.
  show(opened, { atS: list.kind === "search" ? middle(entry) : undefined, played: entry.excerpts });
}

async function next() {
  await leave();
  if (list.kind === "queue" && list.index + 1 >= list.entries.length) await list.load({ keep: true });
  if (list.index + 1 >= list.entries.length) return say("That was the last one.");
  await open(list.index + 1);
  const isRevisit = list.entries[list.index].checked_s && excerpts;
  if (list.kind === "queue" && passage.segment.corrected_at && !isRevisit) await next(); // Someone got there first.
}

async function step(count) {
  await leave();
  show(await fetchPassage(here(), count));
}

async function confirm() {
  if (isUnsaved() || !isConfirmed) await save(editor.value, { isTyped: !isInConflict });
  editor.blur();
  await (list.kind === "recordings" && passage.after.length ? step(1) : next());
}

async function undo() {
  await saveTyped();
  const edit = undoable.at(-1);
  if (!edit) return;
  const former = { ...edit.place, text: edit.before, heard: edit.checked, replaces: edit.savedAt };
  const { corrected_at } = await post("corrections", former).catch((error) => {
    if (error.status === 409) undoable.pop();
    throw new Error(`Not undone: ${error.message}.`);
  });
  undoable.pop();
  const earlier = undoable.findLast((each) => edit.replaced && each.savedAt === edit.replaced);
  if (earlier) earlier.savedAt = corrected_at;
  show(await fetchPassage(edit.place), { played: edit.excerpts });
  say("Undone");
}

async function takeWord(text) {
  await leave();
  if (text !== undefined && passage.segment.words.length) await save(withWord(passage.segment, selected, text));
}

// An empty name brings back the machine's label.
async function saveSpeaker(name, everywhere) {
  await leave();
  const edit = { ...here(), name, everywhere, replaces: passage.segment.speaker };
  const answer = await post("speakers", edit).catch((error) => error);
  const { speakers, segment, before, after } = await fetchPassage(here());
  Object.assign(passage, { speakers, before, after }).segment.speaker = segment.speaker;
  draw();
  if (answer instanceof Error) throw new Error(`Not saved: ${answer.message}.`);
  say(everywhere ? `Saved for ${answer.segments} segments` : "Saved");
}

function hear(index) {
  select(index);
  const word = passage.segment.words[selected];
  if (word) player.playFrom(word.start_s - RUN_UP_S);
}

function playInFull() {
  excerpts = null;
  isConfirmed = isChecked();
  draw();
  player.playInFull();
}

function nextDoubtful() {
  const doubtful = passage.segment.words.flatMap((word, at) => (word.confidence < DOUBTFUL ? [at] : []));
  hear(doubtful.find((at) => at > selected) ?? doubtful[0] ?? selected);
}

// The box takes the keys at once, or a fast typist's letters would act as commands during a slow save.
function type() {
  if (!passage) return;
  editor.readOnly = true;
  editor.focus();
  inTurn(selectForTyping)();
}

function selectForTyping() {
  editor.readOnly = false;
  const words = passage.segment.words.slice(0, selected + 1);
  const end = words.reduce((from, { word }) => editor.value.indexOf(word, from) + word.length, 0);
  editor.setSelectionRange(end - (words.at(-1)?.word.length ?? 0), end);
}

async function stopTyping() {
  if (isInConflict) show(passage, { played: excerpts });
  await saveTyped();
  typingEdit = null;
}

async function choose(kind) {
  await leave();
  if (kind === "search") return;
  await list.load();
  if (kind !== "queue") return;
  await open(0);
  followRanking();
}

async function followRanking() {
  while (list.kind === "queue" && list.ranked < 1) {
    await new Promise((resume) => setTimeout(resume, RANKING_POLL_MS));
    if (list.kind === "queue") await list.load({ keep: true });
  }
}

const withPassage = (action) => inTurn((...values) => passage && action(...values));
const actions = {
  open: inTurn(open),
  next: inTurn(next),
  back: inTurn(() => open(list.index - 1)),
  undo: inTurn(undo),
  confirm: withPassage(confirm),
  step: withPassage(step),
  select: withPassage(hear),
  move: withPassage((count) => select(selected + ($("#words").matches(":dir(rtl)") ? -count : count))),
  takeWord: withPassage((at) => takeWord(wordRivals(passage.segment.words[selected])[at]?.[0])),
  takeText: withPassage((at) => passage.segment.alternatives[at] && save(passage.segment.alternatives[at][0])),
  withdraw: withPassage(() => passage.segment.corrected_at && save(null)),
  assign: () => withPassage(saveSpeaker)($("#speaker").value, false),
  rename: () => withPassage(saveSpeaker)($("#speaker").value, true),
  play: () => player.toggle(),
  replay: () => player.replay(),
  choose(kind) {
    list.choose(kind); // At once, since the next keys may be meant for its box.
    inTurn(choose)(kind);
  },
};

const KEYS = {
  " ": actions.play,
  r: actions.replay,
  f: withPassage(playInFull),
  s: () => say(`Speed ×${player.nextSpeed()}`),
  arrowleft: () => actions.move(-1),
  arrowright: () => actions.move(1),
  arrowup: () => actions.step(-1),
  arrowdown: () => actions.step(1),
  d: withPassage(nextDoubtful),
  delete: withPassage(() => takeWord("")),
  backspace: withPassage(() => takeWord("")),
  e: type,
  w: () => ($("#speaker").focus(), $("#speaker").select()),
  escape: withPassage(stopTyping),
  enter: actions.confirm,
  n: actions.next,
  p: actions.back,
  u: actions.undo,
  m: actions.withdraw,
  q: () => actions.choose("queue"),
  o: () => actions.choose("recordings"),
  "/": () => actions.choose("search"),
  ...Object.fromEntries(TEXT_KEYS.map((key, at) => [key, () => actions.takeText(at)])),
  ...Object.fromEntries([..."123456789"].map((key, at) => [key, () => actions.takeWord(at)])),
};

const find = inTurn(async () => {
  await list.load();
  await open(0);
});

function commandFor({ key, target, shiftKey, ctrlKey, metaKey, altKey }) {
  const blurring = (command) => () => (target.blur(), command?.());
  if (target === $("#wanted")) return { Enter: blurring(find), Escape: blurring() }[key];
  if (target === $("#speaker")) return { Enter: blurring(shiftKey ? actions.rename : actions.assign), Escape: blurring(draw) }[key];
  if (target === editor) return { Enter: shiftKey ? actions.replay : actions.confirm, Escape: blurring(KEYS.escape) }[key];
  if (ctrlKey || metaKey) return key === "z" && actions.undo;
  if (altKey || (target.matches("button") && ["Enter", " "].includes(key))) return null;
  return KEYS[key.toLowerCase()];
}

document.addEventListener("keydown", (event) => {
  const command = !event.isComposing && commandFor(event);
  if (!command) return;
  event.preventDefault();
  if (!(event.repeat && event.key === "Enter")) command(); // A held key must not confirm unheard segments.
});
document.addEventListener("click", ({ target, detail }) => {
  const button = target.closest("button");
  if (detail) button?.blur(); // After a mouse's click, Enter and Space keep their meaning.
  if (button?.dataset.list) actions.choose(button.dataset.list);
  actions[button?.dataset.action]?.();
});
editor.addEventListener("input", () => {
  say("");
  clearTimeout(typingTimer);
  typingTimer = setTimeout(inTurn(saveTyped), TYPING_PAUSE_MS);
});
addEventListener("beforeunload", (event) => isUnsaved() && event.preventDefault());

history.replaceState(null, "", location.pathname); // The token is in a cookie by now.
actions.choose("queue");
