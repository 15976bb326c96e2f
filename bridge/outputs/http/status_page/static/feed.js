// Asks the bridge for its state, and judges whether the last answer still counts as the present.

const POLL_MS = 1000;
const TICK_MS = 250;
const FRESH_MS = 4000; // from when an answer was asked for, not from when it came
const TIMEOUT_MS = 3000;
const NO_ANSWER = "It does not answer.";

// The monotonic clock stops while a laptop sleeps, and the wall clock can be set back.
const instant = () => [performance.now(), Date.now()];
const since = ([monotonic, wall]) => Math.max(performance.now() - monotonic, Date.now() - wall);

export class Refusal extends Error {}

export async function ask(path, signal) {
  // Without a user name and password that the page's address may hold: fetch refuses those.
  const url = new URL(path, location.origin + location.pathname);
  const reply = await fetch(url, { signal, cache: "no-store" });
  if (reply.status === 401) throw new Refusal("It wants a login: reload the page.");
  if (!reply.ok) {
    const isExplained = reply.headers.get("content-type")?.startsWith("text/plain");
    const explanation = isExplained ? (await reply.text()).trim().slice(0, 400) : "";
    throw new Refusal(explanation || `The answer was HTTP ${reply.status}.`);
  }
  return reply.json();
}

export class Feed {
  #state = null;
  #asked = instant();
  #problem = null;
  #paused = false;
  #request = null;
  #timer = null;
  #query;
  #render;

  /** `render` gets the last state, or null, and what is known of the contact. */
  constructor(query, render) {
    this.#query = query;
    this.#render = render;
    document.addEventListener("visibilitychange", () => this.refresh());
    setInterval(() => this.#watch(), TICK_MS);
  }

  /** Ask now. A hidden page asks nothing, and must not look live when it is shown again. */
  async refresh() {
    clearTimeout(this.#timer);
    this.#request?.abort();
    this.#request = null;
    if (document.hidden) {
      this.#paused = true;
      this.#tell();
      return;
    }
    const request = (this.#request = new AbortController());
    const asked = instant();
    const limit = setTimeout(() => request.abort(), TIMEOUT_MS);
    let state = null;
    let problem = null;
    try {
      state = await ask(`page/state?${this.#query()}`, request.signal);
    } catch (error) {
      if (error instanceof Refusal) problem = error.message;
      else problem = request.signal.aborted ? NO_ANSWER : "The connection failed.";
    }
    clearTimeout(limit);
    if (request !== this.#request) return;
    if (state) [this.#state, this.#asked] = [state, asked];
    [this.#problem, this.#paused] = [problem, false];
    this.#timer = setTimeout(() => this.refresh(), Math.max(TICK_MS, POLL_MS - since(asked)));
    this.#tell();
  }

  #watch() {
    if (!document.hidden && (this.#problem || since(this.#asked) > FRESH_MS)) this.#tell();
  }

  #tell() {
    const silence = since(this.#asked);
    const overdue = silence > FRESH_MS && !this.#paused;
    const problem = this.#problem ?? (overdue ? NO_ANSWER : null);
    const live = this.#state !== null && !problem && !this.#paused;
    this.#render(this.#state, { live, problem, silence: silence / 1000 });
  }
}
