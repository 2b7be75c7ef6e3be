// Greys the page out while its updates do not arrive, and reloads it once a scheduler can serve it again.
// Silence is counted in ticks rather than by the clock, because a busy or sleeping browser hears nothing either.

const TICK_MILLISECONDS = 1000;
const SILENT_TICKS = 5;
const ANSWER_MILLISECONDS = 5000;
// A scheduler that was only busy sends beats again, and one that is closing stops answering. Wait for either.
const ANSWERS_WITHOUT_A_BEAT = 4;

const watchdog = {
  lastBeat: null,
  silentTicks: 0,
  answers: 0,
  opened: new Date(),

  hearBeat() {
    this.lastBeat = new Date();
    this.silentTicks = 0;
    this.answers = 0;
    this.showNotice(false);
  },

  hearLoss() {
    this.silentTicks = SILENT_TICKS;
    this.showNotice(true);
  },

  showNotice(isShown) {
    const notice = document.getElementById("notice");
    if (isShown && notice.hidden) {
      const style = {weekday: "short", hour: "2-digit", minute: "2-digit", second: "2-digit"};
      notice.querySelector("time").textContent = (this.lastBeat ?? this.opened).toLocaleString([], style);
    }
    notice.hidden = !isShown;
    document.getElementById("sweeps").inert = isShown;
  },

  // The scheduler that now serves this page, or null. The address is relative, to follow any prefix or proxy.
  async askWhoServes() {
    try {
      const options = {cache: "no-store", signal: AbortSignal.timeout(ANSWER_MILLISECONDS)};
      const response = await fetch("sweeps/identity", options);
      return (await response.json()).scheduler ?? null;
    } catch {
      return null;
    }
  },

  async needsReload() {
    const scheduler = await this.askWhoServes();
    if (scheduler === null) {
      this.answers = 0;
      return false;
    }
    if (scheduler !== SCHEDULER) {
      return true;
    }
    // Only the connection broke, as when a tunnel drops. A page that never had one would reload for ever.
    this.answers += 1;
    return this.answers >= ANSWERS_WITHOUT_A_BEAT && this.lastBeat !== null;
  },

  async tick() {
    this.silentTicks += 1;
    if (this.silentTicks >= SILENT_TICKS) {
      this.showNotice(true);
      if (await this.needsReload()) {
        location.reload();
        return;
      }
    }
    setTimeout(() => this.tick(), TICK_MILLISECONDS);
  },
};

addEventListener("load", () => watchdog.tick());
