// Edits that were not saved. Each stays in sight, wherever the reviewer goes, until one of its buttons is chosen.

import { $, REACTION_MS, clock, element, fileName } from "./common.js";

export class Problems {
  #open = new Map(); // For each one's element, what brings it up to date.

  constructor(onShow) {
    this.onShow = onShow;
  }

  get count() {
    return this.#open.size;
  }

  // `choices` are functions by their labels, and `mine` gives the reviewer's text, which may still change.
  add({ step, message, mine, theirs, choices }) {
    const { uri, start_s } = step.draft.place;
    const yours = element("bdi", {});
    const line = (label, text) => element("p", {}, element("small", {}, label), text);
    const buttons = Object.entries(choices).map(([label, choose]) => {
      const onclick = () => {
        this.#open.delete(row);
        row.remove();
        choose();
      };
      return element("button", { onclick, disabled: true }, label);
    });
    const row = element(
      "div",
      { role: "alert" },
      element("p", {}, element("b", {}, `Not saved (${fileName(uri)} ${clock(start_s)}): `), `${message}.`),
      theirs === undefined ? "" : line("Theirs", element("bdi", {}, theirs || "(nothing)")),
      line("Yours", yours),
      element("p", {}, element("button", { onclick: () => this.onShow(step) }, "Show it ", element("kbd", {}, "K")), ...buttons),
    );
    // A click that was on its way to something else must not decide.
    setTimeout(() => buttons.forEach((button) => (button.disabled = false)), REACTION_MS);
    this.#open.set(row, () => (yours.textContent = mine() || "(nothing)"));
    $("#problems").prepend(row);
    return row;
  }

  draw() {
    for (const update of this.#open.values()) update();
  }

  // From there, Tab leads to the choices.
  showLatest() {
    const button = $("#problems button");
    button?.click();
    button?.focus();
  }
}
