// Which moment is shown: the present, or one from the recording.

import { follow, get } from "./api.js";

/** @typedef {import("./state.js").State} State */

const TICK_MS = 100;

export class Player {
  /** @type {?State} */
  present = null;
  /** @type {?State} */
  past = null;
  /**
   * The time that is wanted, or null for the present.
   * @type {?number}
   */
  wanted = null;
  playing = true;
  speed = 1;
  online = false;
  /** Counts the moments at which routes may have changed. */
  routing = 0;
  fetching = false;

  /**
   * @param {(cause: string) => void} changed gets "lab" for another lab, "offline", "past" or an event's type
   * @param {(error: Error) => void} failed
   */
  constructor(changed, failed) {
    this.changed = changed;
    this.failed = failed;
    follow((state, cause) => {
      const another = state !== null && state.session.id !== this.present?.session.id;
      this.present = state ?? this.present;
      this.online = cause !== "offline";
      if (["snapshot", "reachability", "link", "node", "radio"].includes(cause)) this.routing++;
      if (another) {
        Object.assign(this, { past: null, wanted: null, playing: true });
        if (state.session.replay) this.seek(0);
      }
      changed(another ? "lab" : cause);
    });
    let last = performance.now();
    setInterval(() => {
      const elapsed = (performance.now() - last) / 1000;
      last = performance.now();
      if (this.playing && this.past && this.wanted !== null) this.advance(this.wanted + elapsed * this.speed);
    }, TICK_MS);
  }

  /** The state to show. */
  get state() {
    return this.past ?? this.present;
  }

  /** Whether there is a present to go back to. */
  get isLive() {
    return this.present !== null && !this.present.session.replay;
  }

  /** @param {number} time */
  advance(time) {
    if (time >= (this.present?.t ?? 0)) {
      if (this.isLive) return this.resume();
      this.playing = false;
    }
    this.seek(time);
  }

  toggle() {
    const [end, now] = [this.present?.t ?? 0, this.wanted];
    this.playing = !this.playing;
    this.seek(this.playing && !this.isLive && now === end ? 0 : (now ?? end));
  }

  resume() {
    if (!this.isLive) return;
    Object.assign(this, { past: null, wanted: null, playing: true });
    this.changed("past");
  }

  /** @param {number} time */
  async seek(time) {
    this.wanted = Math.max(0, Math.min(time, this.present?.t ?? 0));
    this.changed("past");
    if (this.fetching) return;
    this.fetching = true;
    try {
      for (let asked = null; this.wanted !== null && this.wanted !== asked; ) {
        asked = /** @type {number} */ (this.wanted);
        const state = await get("state", { at: asked });
        if (this.wanted !== null) this.past = { ...state, t: asked };
        this.changed("past");
      }
    } catch (error) {
      Object.assign(this, { playing: !this.past, wanted: this.past?.t ?? null });
      const over = this.present?.end && !this.online;
      this.failed(over ? new Error("The run is over. Replay it with: meshbed view DIR") : /** @type {Error} */ (error));
    }
    this.fetching = false;
  }
}
