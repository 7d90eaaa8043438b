import { type ByteStream, tap } from "../../codec/streams.ts";
import { ContentCheck } from "../content-check.ts";
import type { PathInfo } from "../path-info.ts";
import type { NarEvent } from "./events.ts";
import { readNar } from "./reader.ts";

/** A NAR's events. They end in an "invalid" error unless NarHash, NarSize and any CA hold. */
export async function* checkedEvents(info: PathInfo, nar: ByteStream): AsyncGenerator<NarEvent> {
  const check = new ContentCheck(info);
  for await (const event of readNar(tap(nar, (bytes) => check.onBytes(bytes)))) {
    check.onEvent(event);
    yield event;
  }
  check.finish();
}
