// Where keys and clicks go. A field keeps its keys until the reviewer leaves it; only outside are letters commands.

import { $, hint } from "./common.js";

const TYPING_GAP_MS = 700;
const REPEATING = /^(Arrow.*|n|p)$/;
const CLICKABLE = "button, #entries li, .word, .neighbours p";

let heldKey = null;
let typingUntil = 0;

// For letters that were meant for a field: they and what follows at once are no commands.
export function ignoreTyping() {
  typingUntil = performance.now() + TYPING_GAP_MS;
}

// `keys` are the commands by key in lower case, and `fields` has the same for each field's id.
export function listen(keys, fields, buttons) {
  function commandFor({ key, target, shiftKey, ctrlKey, metaKey, altKey }) {
    const name = `${ctrlKey || metaKey ? "control+" : ""}${shiftKey && key === "Enter" ? "shift+" : ""}${key.toLowerCase()}`;
    if (target.id in fields) return fields[target.id][name];
    if (altKey || (target.matches("button") && ["Enter", " "].includes(key))) return null;
    if (ctrlKey || metaKey) return !shiftKey && keys[name];
    if (key === "Escape") typingUntil = 0;
    const isTyping = performance.now() < typingUntil && (key.length === 1 || ["Enter", "Delete"].includes(key));
    if (!isTyping && (keys[name] || !/^\p{L}$/u.test(key))) return keys[name];
    return () => {
      ignoreTyping();
      hint("To type, press E first.");
    };
  }

  document.addEventListener("keydown", (event) => {
    if (!event.key || event.isComposing || event.keyCode === 229) return; // Autofill's and input methods' keys.
    // A held key acts once, also after it has moved the focus.
    const isHeld = event.repeat && (event.key === "Enter" || event.key === heldKey) && !REPEATING.test(event.key);
    if (isHeld) return event.preventDefault();
    const command = commandFor(event);
    heldKey = command ? event.key : null;
    if (!command) return;
    hint("");
    if (command() !== false) event.preventDefault();
  });

  // The second click of a double click would meet whatever the first has put there.
  function beforeClick(event) {
    if (event.detail > 1 && event.target.id !== "play") return event.stopPropagation();
    hint("");
    if (event.target.closest(CLICKABLE)) $("#wanted").blur();
  }
  document.addEventListener("click", beforeClick, { capture: true });
  // A click takes no keys to a button, so Enter and Space keep their meaning. And a field that saved as the mouse
  // went down would redraw what is under it, and lose the click.
  document.addEventListener("mousedown", (event) => event.target.closest(CLICKABLE) && event.preventDefault());
  document.addEventListener("click", ({ target }) => {
    const { list, action } = target.closest("button")?.dataset ?? {};
    if (list) buttons.choose(list);
    if (action) buttons[action]();
  });
  $("#problems").addEventListener("keydown", ({ key, target }) => key === "Escape" && target.blur());
}
