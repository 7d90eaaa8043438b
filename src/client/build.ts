import type { JsonObject } from "@bufbuild/protobuf";
import type { z } from "zod";
import type { BuildRequestAnswerSchema } from "../contract/build.ts";
import { NarthexError } from "../errors.ts";
import type { Derivation } from "../nix/derivation/derivation.ts";
import type { StoreDir, StorePath } from "../nix/store-path.ts";
import { MethodGroup } from "./transport.ts";

/** The lists hold absolute store paths. There is a request only if all three are empty. */
export interface BuildRequestAnswer
  extends Omit<z.infer<typeof BuildRequestAnswerSchema>, "request"> {
  /** A `snix.build.v1.BuildRequest`, in protobuf's JSON. */
  readonly request: JsonObject | null;
}

/** The `.drv` files of the cache, each by its hash part. */
export class BuildMethods extends MethodGroup {
  /** What `nix derivation show` prints. Without a version, these bytes need not be UTF-8. */
  derivationJson(hash: string, version?: 4): Promise<Uint8Array> {
    const path = this.http.cachePath("paths", hash, "derivation");
    return this.http.call("GET", path, { query: { version } }, async (response) => {
      return new Uint8Array(await response.arrayBuffer());
    });
  }

  async derivation(hash: string, storeDir: StoreDir): Promise<[StorePath, Derivation]> {
    // On demand, since it brings zod.
    const { parseDerivationsJson } = await import("../nix/derivation/json-reader.ts");
    const [found] = parseDerivationsJson(await this.derivationJson(hash), storeDir);
    if (found) return found;
    throw new NarthexError("damaged", `${this.http.origin} sent no derivation for ${hash}`);
  }

  request(hash: string): Promise<BuildRequestAnswer> {
    return this.http.json("GET", this.http.cachePath("paths", hash, "build-request"));
  }
}
