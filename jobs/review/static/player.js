// The waveform of one segment with a little audio around it. Times are those of the recording.

import { $, get } from "./common.js";
import WaveSurfer from "./vendor/wavesurfer.esm.js";

const LONGEST_S = 299;
const SPEEDS = [1, 1.25, 1.5, 0.75];

export class Player {
  #clip = null;
  #startS = 0;
  #spans = []; // What a replay plays.
  #waiting = []; // Those of them that have not ended; without any, it plays on.
  #isReady = false;
  #speed = 0;
  #wave = WaveSurfer.create({
    container: "#waveform",
    height: 96,
    waveColor: "#9aa7b4",
    progressColor: "#2f6db5",
    barWidth: 2,
    barGap: 1,
    normalize: true,
  });

  constructor(onTime) {
    this.#wave.on("timeupdate", (seconds) => {
      if (!this.#isReady) return;
      const hasEnded = this.#waiting.length && this.#startS + seconds >= this.#waiting[0][1];
      if (!hasEnded) return onTime(this.#startS + seconds);
      this.#waiting.shift();
      if (this.#waiting.length) this.#seek(this.#waiting[0][0]);
      else this.#wave.pause();
    });
    this.#wave.on("play", () => ($("#play").textContent = "❚❚"));
    this.#wave.on("pause", () => ($("#play").textContent = "▶"));
    this.#wave.on("interaction", (seconds) => this.playFrom(this.#startS + seconds));
  }

  // With `excerpts`, it skips the rest of the segment.
  async load({ uri, segment, margin_s }, excerpts) {
    const start_s = Math.max(segment.start_s - margin_s, 0);
    const end_s = Math.min(segment.end_s + margin_s, start_s + LONGEST_S);
    const clip = (this.#clip = { uri, channel: segment.channel, start_s, end_s });
    this.#spans = excerpts?.map(([from, to]) => [from - margin_s, to + margin_s]) ?? [];
    this.#waiting = [];
    this.#isReady = false;
    this.#wave.pause();
    const style = $("#waveform").style;
    style.visibility = "hidden";
    try {
      const sound = await get("audio", clip);
      if (clip === this.#clip) await this.#wave.loadBlob(sound);
    } catch (error) {
      if (clip === this.#clip) throw error;
    }
    if (clip !== this.#clip) return;
    const at = (seconds) => `${(100 * (seconds - start_s)) / this.#wave.getDuration()}%`;
    const bands = (excerpts ?? [[segment.start_s, segment.end_s]]).map(
      ([from, to]) => `var(--aside) 0 ${at(from)}, var(--tint) 0 ${at(to)}`,
    );
    style.backgroundImage = `linear-gradient(90deg, ${bands.join(", ")}, var(--aside) 0)`;
    this.#startS = start_s;
    this.#isReady = true;
    style.visibility = "";
    this.replay();
  }

  replay() {
    this.playFrom(this.#spans[0]?.[0] ?? 0);
    if (this.#isReady) this.#waiting = [...this.#spans];
  }

  playInFull() {
    this.#spans = [];
    this.replay();
  }

  playFrom(seconds) {
    if (!this.#isReady) return;
    this.#waiting = [];
    this.#seek(seconds);
    this.#start();
  }

  toggle() {
    if (this.#wave.isPlaying()) this.pause();
    else this.resume();
  }

  pause() {
    this.#wave.pause();
  }

  resume() {
    if (this.#isReady) this.#start();
  }

  nextSpeed() {
    this.#speed = (this.#speed + 1) % SPEEDS.length;
    this.#wave.setPlaybackRate(SPEEDS[this.#speed], true);
    return SPEEDS[this.#speed];
  }

  #seek(seconds) {
    this.#wave.setTime(Math.max(seconds - this.#startS, 0));
  }

  #start() {
    this.#wave.setPlaybackRate(SPEEDS[this.#speed], true);
    this.#wave.play().catch(() => {}); // A browser plays nothing before the first key or click.
  }
}
