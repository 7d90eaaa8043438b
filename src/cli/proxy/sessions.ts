import { MINUTE, SECOND } from "../../codec/clock.ts";
import type { Session } from "./session.ts";

/** Longer than Nix pauses between its questions and its downloads. */
const QUIET = 10 * SECOND;
/** As long as the edge may answer for a deleted path. */
const MAX_AGE = 4 * MINUTE;

interface Held {
  readonly session: Promise<Session>;
  readonly openedAt: number;
  users: number;
  timer?: NodeJS.Timeout;
}

/** Opens a session when Nix asks for something, and closes it once Nix has gone quiet. */
export class Sessions {
  readonly #open: () => Promise<Session>;
  readonly #all = new Set<Held>();
  #current: Held | undefined;

  constructor(open: () => Promise<Session>) {
    this.#open = open;
  }

  /** With `wantsFresh`, an old session is passed over. Downloads stay with theirs, which is fetching ahead. */
  async use<T>(work: (session: Session) => Promise<T>, { wantsFresh = false } = {}): Promise<T> {
    const isOld = wantsFresh && Date.now() > (this.#current?.openedAt ?? 0) + MAX_AGE;
    if (!this.#current || isOld)
      this.#current = { session: this.#open(), openedAt: Date.now(), users: 0 };
    const held = this.#current;
    this.#all.add(held);
    held.users++;
    clearTimeout(held.timer);
    try {
      return await work(await held.session);
    } finally {
      if (--held.users === 0) held.timer = setTimeout(() => this.#close(held), QUIET).unref();
    }
  }

  async closeAll(): Promise<void> {
    await Promise.all([...this.#all].map((held) => this.#close(held)));
  }

  async #close(held: Held): Promise<void> {
    if (this.#current === held) this.#current = undefined;
    if (this.#all.delete(held))
      await held.session.then(
        (session) => session.close(),
        () => {},
      );
  }
}
