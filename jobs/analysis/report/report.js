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
  const { audio, origin, end } = clicked.closest("[data-audio]").dataset;
  if (player.getAttribute("src") !== audio || player.error) player.src = audio;
  stopAt = end - origin + LEAD_IN_S;
  player.currentTime = Math.max(clicked.dataset.start - origin - LEAD_IN_S, 0);
  footer.hidden = false;
  message.textContent = clicked.closest("article").querySelector("h3").textContent;
  player.play().catch((error) => {
    if (error.name === "AbortError") return; // Another click came first.
    message.textContent = `This cannot be played: ${audio} is not on this machine.`;
  });
});

player.addEventListener("timeupdate", () => {
  if (player.currentTime < stopAt) return;
  player.pause();
  stopAt = Infinity;
});
