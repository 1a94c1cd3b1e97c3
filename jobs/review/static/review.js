// What the keys and buttons do. An edit applies to the segment that was on screen when it was made.

import { $, REACTION_MS, hint, warn } from "./common.js";
import { Draft, fetchPassage } from "./draft.js";
import { ignoreTyping, listen } from "./keys.js";
import { List } from "./list.js";
import { Player } from "./player.js";
import { Problems } from "./problems.js";
import { Saves } from "./saves.js";
import { TEXT_KEYS, drawDraft, drawSelection, light } from "./segment.js";
import { isWithin, middle, tidied, withWord, wordRivals } from "./words.js";

const TYPING_PAUSE_MS = 800;
const RANKING_POLL_MS = 1500;
const DOUBTFUL = 0.8;
const RUN_UP_S = 0.3;

const [editor, speaker, wanted] = ["#text", "#speaker", "#wanted"].map($);
let draft = null;
let visit = null; // When the draft came on screen, and whether it has been heard or edited since.
let moves = 0; // Those to another segment that have not ended.
let ahead = {}; // Which fields have taken keys for the segment that is on its way, and how.
let isNaming = false; // Whether the name in the field is typed and not yet saved.
let typingTimer;
let turn = Promise.resolve();

const list = new List((index) => move(() => open(index)));
const problems = new Problems((step) => move(() => returnTo(step)));
const saves = new Saves(problems, () => list.position, onSave);
const player = new Player((seconds) => {
  const { words } = draft.segment;
  const first = words.find((word) => !draft.excerpts || isWithin(word, draft.excerpts));
  visit.isHeard ||= seconds >= (first ? middle(first) : draft.segment.start_s);
  light("spoken", words.findIndex((word) => word.start_s <= seconds && seconds < word.end_s));
});

const isUnsaved = () => isNaming || Boolean(draft?.hasTyping);

function drawStatus() {
  const state = problems.count ? "Not saved" : saves.pending ? "Saving…" : isUnsaved() ? "Not saved yet" : "Saved";
  const isQuiet = state === "Saved" && !saves.hasAny;
  Object.assign($("#status"), { textContent: isQuiet ? "" : state, className: state === "Saved" ? "saved" : "" });
  $("[data-action=undo]").disabled = !saves.lastStep;
  problems.draw();
}

function draw() {
  drawStatus();
  if (!draft || moves) return;
  drawDraft(draft, actions);
  if (editor.value !== draft.text) editor.value = draft.text;
  if (!isNaming && speaker.value !== (draft.segment.speaker ?? "")) {
    speaker.value = draft.segment.speaker ?? "";
    if (document.activeElement === speaker) speaker.select();
  }
}

async function onSave(saved) {
  list.mark(saved.place, saved.problem ? saved.stored.segment : saved.segment);
  draw();
  await turn;
  const [shown, askedAt] = [draft, performance.now()];
  if (saves.pending || shown === saved || shown.stored.uri !== saved.stored.uri) return;
  // It was fetched before its neighbour's text or its speaker's name was saved.
  const passage = await fetchPassage(shown.place).catch(() => null);
  if (!passage || isNaming || shown.pending || shown.savedAt > askedAt) return;
  shown.learnContext(passage);
  shown.settle();
  draw();
}

function saveTyping() {
  clearTimeout(typingTimer);
  if (draft?.hasTyping) saves.text(draft, draft.text, { isTyped: true });
}

function saveName({ everywhere = false } = {}) {
  if (moves) return void (ahead.everywhere ||= everywhere);
  const name = tidied(speaker.value);
  isNaming = false;
  if (draft && name !== (draft.segment.speaker ?? "")) saves.name(draft, name, { everywhere });
  else if (everywhere) hint("Type the new name first.");
  drawStatus();
}

function finishName(everywhere) {
  saveName({ everywhere });
  speaker.blur();
}

// Saves what is typed, and takes the keys from the fields of the segment.
function leaveFields() {
  for (const field of [editor, speaker]) field.blur();
  if (isNaming) saveName();
  saveTyping();
  saves.endTyping();
}

function onTyping({ isComposing } = {}) {
  if (moves) return;
  draft.text = editor.value;
  clearTimeout(typingTimer);
  if (!isComposing) typingTimer = setTimeout(saveTyping, TYPING_PAUSE_MS);
  drawStatus();
}

// Moves wait for each other, and not for saves. Meanwhile no segment is open to edits.
function move(find) {
  if (moves && ((ahead.text && editor.value) || (ahead.name && speaker.value))) return hint("One moment…");
  leaveFields();
  ahead = {};
  moves++;
  $("article").ariaBusy = true;
  player.pause();
  let left;
  turn = turn
    .then(() => (left = visit))
    .then(find)
    .catch((error) => warn(error.message))
    .then(() => --moves || arrive(visit !== left));
}

// What was typed meanwhile goes into the new segment, and never into the one that was left.
function arrive(isNew) {
  const [text, name] = [ahead.text ? editor.value : "", ahead.name ? speaker.value : ""];
  $("article").ariaBusy = false;
  if (!isNew && (ahead.text || ahead.name)) {
    leaveFields();
    ignoreTyping();
    if (text || name) warn(`No segment was opened for what you typed: ${text} ${name}`);
  }
  isNaming = isNew && Boolean(name);
  draw();
  if (!isNew) return;
  $("article").scrollTop = 0;
  $("#word-rivals").scrollIntoView({ block: "nearest" });
  // Not `select()`, which would take back the keys from a reviewer who has left the field.
  if (ahead.text) ahead.isAll ? editor.setSelectionRange(0, editor.value.length) : selectWord();
  if (text) {
    editor.setRangeText(text, editor.selectionStart, editor.selectionEnd, "end");
    onTyping();
  }
  if (isNaming && document.activeElement !== speaker) saveName(ahead);
}

function show(shown, { isHeard = false } = {}) {
  draft = shown;
  const own = (visit = { shownAt: isHeard ? -Infinity : performance.now(), isHeard });
  warn(draft.stored.has_changed ? "The audio has changed since it was transcribed. Run the job again before you correct it." : "");
  list.mark(draft.place, draft.problem ? draft.stored.segment : draft.segment);
  player.load({ ...draft.stored, segment: draft.segment }, draft.excerpts).catch((error) => {
    warn(`The audio cannot be played: ${error.message}`);
    if (!own.isHeard) Object.assign(own, { shownAt: performance.now(), isHeard: true });
  });
}

// The segment's draft, with any edits that the server does not have yet.
async function fetchDraft(place, step) {
  const askedAt = performance.now();
  const passage = await fetchPassage(place, step);
  const found = saves.draftOf(passage) ?? new Draft(passage);
  found.learn(passage, askedAt);
  return found;
}

function begin(found, { atS, excerpts } = {}) {
  Object.assign(found, { excerpts: excerpts?.length ? excerpts : null, isConfirmed: found.isChecked });
  const rank = (word) => word.confidence + (found.excerpts && !isWithin(word, found.excerpts) ? 1 : 0);
  const ranks = found.segment.words.map((word) => (atS === undefined ? rank(word) : Math.abs(middle(word) - atS)));
  found.select(ranks.indexOf(Math.min(...ranks)));
  show(found);
}

// Returns whether it has opened one. With `ifWaiting`, it passes over an entry that someone got to first.
async function open(index, { ifWaiting = false } = {}) {
  const { kind, entries } = list;
  const entry = entries[index];
  if (!entry) return false;
  const found = await fetchDraft(entry);
  if (list.entries[index] === entry) list.moveTo(index);
  if (kind === "queue") entry.excerpts ??= found.stored.excerpts; // Going back plays the same.
  const isTaken = found.segment.corrected_at && !(entry.checked_s && entry.excerpts?.length);
  if (ifWaiting && kind === "queue" && isTaken) {
    list.mark(found.place, found.segment);
    return false;
  }
  begin(found, { atS: kind === "search" ? middle(entry) : undefined, excerpts: entry.excerpts });
  return true;
}

async function next() {
  const isLast = () => list.index + 1 >= list.entries.length;
  do {
    if (list.kind === "queue" && isLast()) await saves.finished().then(() => list.load({ keep: true }));
    if (isLast()) return hint("That was the last one.");
  } while (!(await open(list.index + 1, { ifWaiting: true })));
}

async function step(count) {
  if (draft) begin(await fetchDraft(draft.place, count));
}

function returnTo({ draft: edited, position }) {
  list.position = position;
  show(edited, { isHeard: true });
}

function undo() {
  if (problems.count) return hint("First decide about what was not saved.");
  if (!saves.lastStep) return hint("There is nothing to undo.");
  returnTo(saves.undo());
  hint("Undone.");
}

function confirm() {
  const isEdited = visit.isEdited || draft.hasTyping;
  leaveFields();
  if (draft.problem) return hint("First decide about what was not saved.");
  if (!(isEdited || draft.isConfirmed || (visit.isHeard && performance.now() > visit.shownAt + REACTION_MS))) {
    player.resume();
    return hint("Not confirmed: it has not been played yet. N skips it.");
  }
  if (!draft.isConfirmed) saves.text(draft, draft.text);
  move(() => (list.kind === "recordings" && draft.stored.after.length ? step(1) : next()));
}

// Null brings back the machine's text.
function take(text) {
  leaveFields();
  visit.isEdited = true;
  if (text !== undefined) saves.text(draft, text);
}

function takeWord(rival) {
  leaveFields();
  if (rival !== undefined && draft.segment.words.length) take(withWord(draft.segment, draft.selected, rival));
}

function select(index) {
  draft.select(index);
  drawSelection(draft, actions);
}

function hear(index) {
  leaveFields();
  select(index);
  const word = draft.segment.words[draft.selected];
  if (word) player.playFrom(word.start_s - RUN_UP_S);
}

function playInFull() {
  Object.assign(draft, { excerpts: null, isConfirmed: draft.isChecked });
  draw();
  player.playInFull();
}

function nextDoubtful() {
  const doubtful = draft.segment.words.flatMap((word, at) => (word.confidence < DOUBTFUL ? [at] : []));
  hear(doubtful.find((at) => at > draft.selected) ?? doubtful[0] ?? draft.selected);
}

function selectWord() {
  const words = draft.segment.words.slice(0, draft.selected + 1);
  const end = words.reduce((from, { word }) => editor.value.indexOf(word, from) + word.length, 0);
  editor.setSelectionRange(end - (words.at(-1)?.word.length ?? 0), end);
}

// Without a segment on screen the field cannot take the keys, which then must not act as commands.
function enter(field, prepare) {
  field.focus();
  if (document.activeElement !== field) ignoreTyping();
  else if (!moves) prepare();
}

function choose(kind) {
  leaveFields();
  list.choose(kind); // At once, since the next keys may be meant for its field.
  if (kind === "search") return;
  move(async () => {
    await list.load();
    if (kind === "queue" && (await open(0))) followRanking().catch((error) => warn(error.message));
  });
}

// The field keeps the keys, and Enter there goes through what was found.
function find() {
  const text = wanted.value;
  move(async () => {
    if (text !== list.text) await list.load({ text });
    await next();
  });
}

async function followRanking() {
  while (list.kind === "queue" && list.ranked < 1) {
    await new Promise((resume) => setTimeout(resume, RANKING_POLL_MS));
    if (list.kind === "queue") await list.load({ keep: true });
  }
}

// A key for a segment that is not on screen yet cannot mean any of its words.
const onScreen = (action) => (value) => void (draft && !moves ? action(value) : hint("No segment is open yet."));
const actions = {
  next: () => move(next),
  back: () => move(() => open(list.index - 1)),
  step: (count) => move(() => step(count)),
  undo: () => move(undo),
  choose,
  confirm: onScreen(confirm),
  select: onScreen(hear),
  shift: onScreen((count) => select(draft.selected + ($("#words").matches(":dir(rtl)") ? -count : count))),
  takeWord: onScreen((at) => takeWord(wordRivals(draft.segment.words[draft.selected])[at]?.[0])),
  takeText: onScreen((at) => at in draft.segment.alternatives && take(draft.segment.alternatives[at][0])),
  withdraw: onScreen(() => draft.segment.corrected_at && take(null)),
  assign: () => finishName(false),
  rename: () => finishName(true),
  play: () => player.toggle(),
  replay: () => player.replay(),
};

const KEYS = {
  " ": actions.play,
  r: actions.replay,
  "shift+enter": actions.replay,
  f: onScreen(playInFull),
  s: () => hint(`Speed ×${player.nextSpeed()}`),
  arrowleft: () => actions.shift(-1),
  arrowright: () => actions.shift(1),
  arrowup: () => actions.step(-1),
  arrowdown: () => actions.step(1),
  d: onScreen(nextDoubtful),
  delete: onScreen(() => takeWord("")),
  e: () => enter(editor, selectWord),
  w: () => enter(speaker, () => speaker.select()),
  enter: actions.confirm,
  n: actions.next,
  p: actions.back,
  u: actions.undo,
  "control+z": actions.undo,
  m: actions.withdraw,
  k: () => problems.showLatest(),
  q: () => choose("queue"),
  o: () => choose("recordings"),
  "/": () => choose("search"),
  ...Object.fromEntries(TEXT_KEYS.map((key, at) => [key, () => actions.takeText(at)])),
  ...Object.fromEntries([..."123456789"].map((key, at) => [key, () => actions.takeWord(at)])),
};

function cancelName() {
  if (isNaming) hint("The name was not saved.");
  isNaming = ahead.name = false;
  speaker.blur();
  draw();
}

// A command that returns false leaves the key to the field as well.
const FIELD_KEYS = {
  wanted: { enter: find, escape: () => wanted.blur() },
  speaker: { enter: actions.assign, "shift+enter": actions.rename, escape: cancelName },
  text: {
    enter: actions.confirm,
    "shift+enter": actions.replay,
    escape: leaveFields,
    "control+a"() {
      ahead.isAll = true;
      return false;
    },
  },
};

listen(KEYS, FIELD_KEYS, actions);
for (const [name, field] of Object.entries({ text: editor, name: speaker })) {
  field.addEventListener("focus", () => {
    if (!moves || ahead[name]) return;
    ahead[name] = true;
    field.value = "";
  });
}
editor.addEventListener("input", (event) => {
  visit.isEdited ||= !moves;
  onTyping(event);
});
editor.addEventListener("compositionend", () => onTyping());
editor.addEventListener("blur", saveTyping);
speaker.addEventListener("input", () => {
  isNaming = !moves;
  drawStatus();
});
$("#who").addEventListener("focusout", ({ currentTarget, relatedTarget }) => {
  if (isNaming && document.hasFocus() && !currentTarget.contains(relatedTarget)) saveName();
});
addEventListener("beforeunload", (event) => (isUnsaved() || saves.pending || problems.count) && event.preventDefault());

history.replaceState(null, "", location.pathname); // The token is in a cookie by now.
choose("queue");
