import { equalBytes, KiB } from "../../codec/bytes.ts";
import { sumOf } from "../../codec/quantities.ts";
import { type ByteStream, checkAtEnd, collect, tap } from "../../codec/streams.ts";
import { NarthexError } from "../../errors.ts";
import { equalHashes, Hasher, hashOf } from "../../nix/hash.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { absolutePath, type StoreDir, type StorePath } from "../../nix/store-path.ts";
import { wireNumber, wireStrings } from "../../nix/wire.ts";
import { dumpPath, type Nix, ProcessBackend } from "../nix/index.ts";

/** Where the bytes of a push come from. */
export interface NarSource {
  readonly storeDir: StoreDir;
  /** Whether a NAR is too costly to read twice, as sending only its differences would. */
  readonly isRemote?: boolean;
  /** A path's NAR. It fails before its end if it does not match its NarHash. */
  read(info: PathInfo): ByteStream;
  /** Small NARs, where reading them together is cheaper. Any may be left out. */
  readTogether?(infos: readonly PathInfo[]): Promise<Map<StorePath, Uint8Array>>;
}

/** The Nix store that a push reads. */
export interface Source {
  readonly nix: Nix;
  readonly storeDir: StoreDir;
}

export function checkedAgainst(info: PathInfo, nar: ByteStream, complaint: string): ByteStream {
  const hasher = new Hasher();
  return checkAtEnd(
    tap(nar, (piece) => hasher.update(piece)),
    () => {
      if (!equalHashes(hasher.finish(), info.narHash)) throw new NarthexError("damaged", complaint);
    },
  );
}

export function narsOf({ nix, storeDir }: Source, store: string | undefined): NarSource {
  const complaint = "its files do not match their NarHash; mend it with `nix store repair`";
  return {
    storeDir,
    read: (info) =>
      checkedAgainst(info, nix.stream(dumpPath(absolutePath(info.path, storeDir))), complaint),
    // Starting Nix costs more than a small NAR does. After a failure, `read` finds whose it is.
    async readTogether(infos) {
      const paths = infos.map(({ path }) => absolutePath(path, storeDir));
      const args = [...(store ? ["--store", store] : []), "--export", ...paths];
      const most = sumOf(infos, (info) => info.narSize + (info.references.length + 4) * KiB);
      const output = new ProcessBackend({ program: "nix-store" }).run(args);
      return collect(output, most).then(
        (bytes) => splitExport(bytes, infos, storeDir),
        () => new Map(),
      );
    },
  };
}

/** Nix exports in an order of its own, and names each path only after its NAR. */
function splitExport(
  bytes: Uint8Array,
  infos: readonly PathInfo[],
  storeDir: StoreDir,
): Map<StorePath, Uint8Array> {
  const nars = new Map<StorePath, Uint8Array>();
  const word = wireNumber(0).length;
  const spelt = (path: StorePath | undefined): Uint8Array =>
    wireStrings(path ? absolutePath(path, storeDir) : "");
  for (let at = word; ; ) {
    const info = infos.find(({ path, narSize }) => {
      const name = spelt(path);
      const start = at + narSize + word;
      return equalBytes(bytes.subarray(start, start + name.length), name);
    });
    const nar = info && bytes.subarray(at, at + info.narSize);
    if (!nar || !equalHashes(hashOf(nar), info.narHash)) return nars;
    nars.set(info.path, nar);
    // Beside these: a magic number, the count of references, an empty signature, and "more follows".
    const names = [info.path, ...info.references, info.deriver];
    at += nar.length + sumOf(names, (path) => spelt(path).length) + 4 * word;
  }
}
