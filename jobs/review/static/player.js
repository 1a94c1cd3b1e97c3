// The waveform of one segment with a little audio around it. Times are those of the recording.

import { $, get, warn } from "./common.js";
import WaveSurfer from "./vendor/wavesurfer.esm.js";

const MARGIN_S = 0.4;
const LONGEST_S = 299;
const SPEEDS = [1, 1.25, 1.5, 0.75];

export class Player {
  #clip = null;
  #startS = 0;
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
    this.#wave.on("timeupdate", (seconds) => onTime(this.#startS + seconds));
    this.#wave.on("play", () => ($("#play").textContent = "❚❚"));
    this.#wave.on("pause", () => ($("#play").textContent = "▶"));
    this.#wave.on("interaction", () => this.#start());
  }

  async load({ uri, duration_s, segment }) {
    const start_s = Math.max(segment.start_s - MARGIN_S, 0);
    const end_s = Math.min(segment.end_s + MARGIN_S, duration_s, start_s + LONGEST_S);
    const clip = (this.#clip = { uri, channel: segment.channel, start_s, end_s });
    this.#isReady = false;
    this.#wave.pause();
    const style = $("#waveform").style;
    style.visibility = "hidden";
    style.setProperty("--from", `${(100 * (segment.start_s - start_s)) / (end_s - start_s)}%`);
    style.setProperty("--to", `${(100 * (segment.end_s - start_s)) / (end_s - start_s)}%`);
    try {
      const sound = await get("audio", clip);
      if (clip === this.#clip) await this.#wave.loadBlob(sound);
    } catch (error) {
      if (clip === this.#clip) warn(`The audio cannot be played: ${error.message}`);
      return;
    }
    if (clip !== this.#clip) return;
    this.#startS = start_s;
    this.#isReady = true;
    style.visibility = "";
    this.playFrom(start_s);
  }

  playFrom(seconds) {
    if (!this.#isReady) return;
    this.#wave.setTime(Math.max(seconds - this.#startS, 0));
    this.#start();
  }

  toggle() {
    if (this.#wave.isPlaying()) this.#wave.pause();
    else if (this.#isReady) this.#start();
  }

  nextSpeed() {
    this.#speed = (this.#speed + 1) % SPEEDS.length;
    this.#wave.setPlaybackRate(SPEEDS[this.#speed], true);
    return SPEEDS[this.#speed];
  }

  #start() {
    this.#wave.setPlaybackRate(SPEEDS[this.#speed], true);
    this.#wave.play().catch(() => {}); // A browser plays nothing before the first key or click.
  }
}
