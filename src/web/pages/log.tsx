import { stripVTControlCharacters } from "node:util";
import { concat, EMPTY, KiB, toText } from "../../codec/bytes.ts";
import { formatSize } from "../../codec/quantities.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { coalesce } from "../../codec/streams.ts";
import { requestedPath } from "../../http/queries/paths.ts";
import type { Route } from "../../http/route.ts";
import { hasLog, readLog } from "../../store/paths/attachments.ts";
import { logNameOf } from "../../store/queries/path.ts";
import { apiLink } from "../links.ts";
import type { Visit } from "../page.tsx";
import { page } from "../page.tsx";
import { Card, Empty, Text } from "../parts.tsx";
import type { View } from "../render.tsx";
import { PATH_PAGE, pathView } from "./path-view.tsx";

const MAX_LOG_SHOWN = 512 * KiB;

/** A build fails at its end. The log is compressed, so all of it has to pass by. */
async function endOf(log: ByteStream): Promise<{ text: string; isWhole: boolean }> {
  let [held, size] = [EMPTY, 0];
  for await (const piece of coalesce(log, 4 * MAX_LOG_SHOWN)) {
    size += piece.length;
    held = concat([held, piece.subarray(-MAX_LOG_SHOWN)]).subarray(-MAX_LOG_SHOWN);
  }
  const isWhole = size === held.length;
  const lines = isWhole ? held : held.subarray(held.subarray(0, KiB).indexOf(0x0a) + 1);
  return { text: stripVTControlCharacters(toText(lines)), isWhole };
}

async function showLog(visit: Visit): Promise<View> {
  const { cache } = visit;
  const record = await requestedPath(visit);
  const name = logNameOf(record);
  if (!name || !(await hasLog(cache, name))) {
    const content = (
      <div class="card">
        <Empty title="No build log">
          {name ? (
            <>
              Upload it from the machine that built the path, with <code>nix store copy-log</code>.
            </>
          ) : (
            "The path names no derivation that built it."
          )}
        </Empty>
      </div>
    );
    return pathView(cache, record, "Log", content);
  }
  const { text, isWhole } = await endOf(readLog(cache, name));
  const content = (
    <Card
      title={isWhole ? "Build log" : `The log's last ${formatSize(MAX_LOG_SHOWN)}`}
      aside={<a href={apiLink(cache, record.info.path, "/log")}>Raw</a>}
    >
      <Text text={text} isLog />
    </Card>
  );
  return pathView(cache, record, "Log", content);
}

export const LOG_PAGE: Route = page({
  path: `${PATH_PAGE}/log`,
  summary: "The end of a path's build log",
  show: showLog,
});
