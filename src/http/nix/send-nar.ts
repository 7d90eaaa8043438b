import { hasCode } from "../../errors.ts";
import { type Download, sendDownload } from "../download.ts";

/** Nix takes a missing NAR as leave to build the path, and a failed one as fatal. */
export async function sendUnlessDamaged(
  request: Request,
  download: Download,
): Promise<Response | undefined> {
  try {
    return await sendDownload(request, download);
  } catch (error) {
    if (hasCode(error, "damaged")) return undefined;
    throw error;
  }
}
