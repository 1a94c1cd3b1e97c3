// A click on a word or a time plays from just before it to the end of its segment.
const LEAD_IN_S = 0.3;
const footer = document.querySelector("footer");
const player = footer.querySelector("audio");
const message = footer.querySelector("[role=status]");
let stopAt = Infinity;

for (const button of document.querySelectorAll("[data-audio] button")) button.disabled = false;

document.addEventListener("click", (event) => {
  const clicked = event.target.closest("[data-audio] [data-start]");
  if (!clicked) return;
  const recording = clicked.closest("[data-audio]");
  if (player.getAttribute("src") !== recording.dataset.audio) player.src = recording.dataset.audio;
  stopAt = Number(clicked.closest("[data-end]").dataset.end) + LEAD_IN_S;
  player.currentTime = Math.max(Number(clicked.dataset.start) - LEAD_IN_S, 0);
  footer.hidden = false;
  message.textContent = recording.querySelector("h3").textContent;
  player.play().catch((error) => {
    if (error.name === "AbortError") return; // Another click came first.
    message.textContent = "This file cannot be played: it has moved, or the browser does not know its format.";
  });
});

player.addEventListener("timeupdate", () => {
  if (player.currentTime < stopAt) return;
  player.pause();
  stopAt = Infinity;
});
