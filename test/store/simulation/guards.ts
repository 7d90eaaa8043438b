import { DAY } from "../../../src/codec/clock.ts";
import { TEAM } from "./world.ts";

// Each guard is a passage of the source, and a scenario in which the store loses data without it.
// A round is actions that run side by side, and the calls among them that tend to stall.

const KINDS = {
  "collect now": { kind: "collect", flag: true },
  collect: { kind: "collect", flag: false },
};

function round(actions, slow = [], pause = 2 * DAY) {
  const parse = (text) => {
    const [kind, path, cache = "main"] = text.split(" ");
    return KINDS[text] ?? { kind, path, cache, file: 0, flag: false };
  };
  return { actions: actions.map(parse), slow, pause };
}

/** A round in which every listing with such a prefix is empty. */
const unlisted = (prefixes, ...rest) => ({ ...round(...rest), wrong: { prefixes, how: "empty" } });

const inTurn = (...actions) => actions.map((action) => round([action]));

function guard(name, file, passage, replacement, rounds, more = {}) {
  const budget = { calls: 5000, milliseconds: 3_600_000 };
  const chaos = { error: 0, crash: 0, stall: 0.02, loss: 0, garble: 0, ...more.chaos };
  return {
    name,
    edit: { file, passage, replacement },
    scenario: { layout: "default", budget, rounds, ...more, chaos },
  };
}

const deltaOnSecond = inTurn("push app-1", "push app-2", "collect");

export const GUARDS = [
  guard(
    "the gate",
    "safety/gate.ts",
    "return !before.closed && !now.closed && now.epoch === before.epoch",
    "return true",
    [round(["push app-1", "collect"], [/^put .*nars/, /^put gc.gate/])],
  ),
  guard("the gate's epoch", "safety/gate.ts", " && now.epoch === before.epoch", "", [
    round(["push app-1", "collect"], [/^put .*nars/, /^put gc.gate/]),
  ]),
  guard("marking again behind the gate", "collect/behind-gate.ts", "arrivals.add(each)", "{}", [
    round(["push app-1", "collect"], [/^put gc.gate/, /^put .*pending/]),
  ]),
  guard(
    "a lease's look after a sweep",
    "services/leased-castore.ts",
    "await this.#confirm([content]);",
    "{}",
    [round(["putBlob"]), round(["putBlob", "collect"], [/^put holds/])],
  ),

  guard(
    "admission's look at the notices",
    "uploads/named-file.ts",
    "!notices.keys.has(key)",
    "true",
    [
      round(["push base"]),
      round(["push twin", "collect"], [/^delete .*uploads/, /^put .*pending/, /^get .*uploads/]),
    ],
  ),
  guard(
    "looking again after a recent deletion",
    "uploads/admission.ts",
    "earlyNotices.isQuiet &&",
    "",
    [
      round(["push base"]),
      round(
        ["push twin", "push twin", "push twin", "collect"],
        [/^delete .*uploads/, /^get .*paths.[^r]/, /^get .*notices/],
      ),
    ],
  ),
  guard("looking again after a slow claim", "uploads/admission.ts", "= wasPrompt &&", "=", [
    round(["push base"]),
    round(["delete base", "push library"], [/^put .*paths/, /^put .*pending/]),
  ]),
  guard(
    "the head start before a removal",
    "retention/flag-then-remove.ts",
    "await cache.store.clock.sleep(HEAD_START);",
    "",
    [
      round(["push base"]),
      round(["delete base", "push library"], [/^put .*paths/, /^put .*pending/]),
    ],
  ),
  guard(
    "the head start before a deletion",
    "safety/notices.ts",
    "await clock.sleep(HEAD_START);",
    "",
    [
      round(["push base"]),
      round(["push twin", "collect"], [/^put .*pending/, /^get .*uploads/, /^put .*paths/]),
    ],
  ),
  guard(
    "ingestion's look at the notices",
    "ingest/ingest.ts",
    "const notices = await readNotices(cache);",
    "const notices = { keys: new Set() };",
    [
      ...inTurn("push base", "delete base"),
      round(
        ["collect", "push twin"],
        [/^delete .*nars/, /^get .*uploads/, /^put .*notices/, /^put .*pending/],
      ),
    ],
  ),
  guard(
    "the deleter's look at the claims",
    "retention/unwanted.ts",
    "!byKey.get(key)?.unless.some((need) => needs.has(need))",
    "true",
    [round(["push base"]), round(["delete base", "push twin"])],
  ),

  guard(
    "a push's clearing of flags",
    "uploads/admission.ts",
    "await revive(cache, hashPart(reference))",
    "await cache.paths.get(hashPart(reference))",
    [
      round(["push base"]),
      round(["delete base", "push library"], [/^put .*paths/, /^put .*pending/]),
    ],
  ),
  guard(
    "a pin's clearing of flags",
    "retention/path-pins.ts",
    "(await reviveAll(cache, [target])).length > 0",
    "!(await cache.paths.get(hash))?.status.state.match(/pending|ingested/)",
    [round(["push base"]), round(["delete base", "pin base"], [/^put .*paths/, /^put .*pins/])],
  ),
  guard(
    "a pin's clearing of flags on its earlier targets",
    "retention/path-pins.ts",
    "await reviveAll(cache, keptTargets(pin).slice(1))",
    "(await Promise.all(keptTargets(pin).slice(1).map(async (path) => (await cache.paths.get(hashPart(path)))?.status.state.match(/pending|ingested/) ? [] : path))).flat()",
    [
      ...inTurn("push base", "push lone", "release base", "release lone"),
      round(["delete base", "keepTwo lone"], [/^put .*paths/, /^put .*pins/]),
    ],
  ),
  guard("the remover's look at the claims", "retention/flag-then-remove.ts", ", ...awaited]", "]", [
    round(["push base"]),
    round(["delete base", "push library"], [/^put .*paths/]),
  ]),
  guard(
    "the remover's look at the pins",
    "retention/flag-then-remove.ts",
    "...pinned.keys(),",
    "",
    [round(["push base"]), round(["delete base", "pin base"], [/^put .*paths/])],
  ),
  guard(
    "a deletion's look at the records that have changed",
    "retention/delete-on-request.ts",
    "if (doomed.has(hash)) spared.add(hash)",
    "{}",
    [round(["push base"]), round(["delete base", "push library"], [/^put .*paths/, /^get .*pins/])],
  ),
  guard(
    "an expiry's look at the records",
    "retention/expiry.ts",
    "if (due.has(reference)) await spare(reference)",
    "{}",
    [
      round(["push base expiring"], [], 5 * DAY),
      round(["collect now", "push library expiring"], [/^put .*paths/]),
    ],
  ),
  guard(
    "sparing what a revived path refers to",
    "retention/flag-then-remove.ts",
    "spared.add(hashPart(reference))",
    "{}",
    [
      round(["push library expiring"], [], 5 * DAY),
      round(["collect"]),
      round(["collect", "push program expiring"], [/^put .*paths/, /^get .*uploads/]),
    ],
  ),
  guard(
    "pruning a young index run only behind the gate",
    "collect/prune.ts",
    "indexRun.writtenAt >= settledBefore(run)",
    "false",
    [round(["cron"]), round(["push lone", "collect"], [/^put .*nars/, /^put tasks/])],
  ),

  guard(
    "keeping a sound recipe",
    "ingest/install.ts",
    "existing && !(await findFault(cache, existing))",
    "false",
    [round(["push app-1"]), round(["push copy", "collect"], [/^put .*nars.*zst/, /^put gc.gate/])],
  ),
  guard(
    "an upload's alias",
    "collect/census.ts",
    "!staged.has(file.name)",
    "true",
    inTurn("push base", "collect"),
  ),
  guard(
    "waiting for an upload's alias",
    "retention/needs.ts",
    "of uploadedFilesOf(summary))",
    "of [])",
    [round(["upload base"]), round(["push base", "collect"], [/^put .*notices/, /^get .*paths/])],
  ),
  guard(
    "the check before a switch",
    "repack/switch.ts",
    "await checkContent(store, chain);",
    "",
    inTurn("push app-1", "collect"),
    { format1Rounds: 1, chaos: { garble: 0.5 } },
  ),
  guard(
    "a repacked file's alias",
    "repack/switch.ts",
    "await putAlias(cache, file, old)",
    "{}",
    deltaOnSecond,
  ),
  guard(
    "switching only an unchanged recipe",
    "repack/switch.ts",
    "cache.nars.swap(old.name, old, recipe)",
    "cache.nars.put(old.name, recipe).then(() => cache.nars.read(old.name))",
    [
      ...deltaOnSecond,
      ...inTurn("push app-3", "collect", "delete app-2", "push app-4"),
      round(["collect", "push app-2"], [/^put .*pending/, /^get packs/]),
    ],
  ),
  guard("keeping a base", "collect/tidy-nars.ts", "if (!isBase(name))", "if (true)", [
    ...deltaOnSecond,
    ...inTurn("delete app-2", "collect"),
  ]),
  guard(
    "keeping an old pack",
    "collect/holdings.ts",
    "...formers.flatMap((former) => former.packs),",
    "",
    [...inTurn("push app-1", "push app-2"), round(["download app-1", "collect"], [/^get packs/])],
  ),
  guard(
    "keeping old chunks",
    "collect/holdings.ts",
    "...(wasLoose ? chunks : []),",
    "",
    [round(["push app-1"]), round(["download app-1", "collect"], [/^get chunks/])],
    { format1Rounds: 1 },
  ),
  guard("keeping a former base", "collect/tidy-nars.ts", "stillRead(former, cutoff)", "[]", [
    ...deltaOnSecond,
    round(["delete app-2"]),
    round(["download app-1", "download app-1", "collect", "collect"], [/^get packs/]),
  ]),

  guard(
    "knowing the caches by other routes",
    "caches/checked.ts",
    "if (missed.length === 0)",
    "if (true)",
    [round(["push app-1"]), unlisted(/^caches\/$/, ["collect"])],
  ),
  guard(
    "a catalog's read of what is not listed",
    "../bucket/catalog.ts",
    "if (overlooked.length === 0)",
    "if (true)",
    [...inTurn("push app-1", "collect"), unlisted(/paths\/?$/, ["collect"])],
  ),
  guard("checking the marks", "collect/collector.ts", "remark: checkMarks", "remark: () => true", [
    round(["push app-1"]),
    unlisted(/nars\/?$/, ["collect"]),
  ]),
  guard(
    "a second listing behind the gate",
    "collect/marking.ts",
    "arrivalsIn(cache, step), (entry)",
    "arrivalsIn(new cache.constructor(store, cache.settings), step), (entry)",
    [unlisted(/nars\/$/, ["push app-1", "collect"], [/^put gc.gate/, /^put .*pending/])],
  ),
  guard(
    "a second listing of the referrers of what expires",
    "caches/checked.ts",
    "=> cache.doubleChecked())",
    "=> cache)",
    [
      round(["push base expiring"], [], 1),
      round(["collect"], [], 5 * DAY),
      round(["push library expiring"], [], 1),
      unlisted(/paths\/$/, ["collect now"]),
    ],
  ),
  guard(
    "a second listing of the leases",
    "collect/marking.ts",
    "new DoubleCheckedBucket(store.bucket)",
    "store.bucket",
    [round(["putBlob"]), round(["putBlob"], [], 1), unlisted(/leases\/$/, ["collect"], [], 1)],
  ),
  guard(
    "a second listing of the pins",
    "retention/roots.ts",
    "pathPins(owner.doubleChecked())",
    "pathPins(owner)",
    [...inTurn("push base", "pin base"), unlisted(/pins\/$/, ["delete base"])],
  ),
  guard(
    "a remover's second listing of the claims",
    "safety/claims.ts",
    "cache.doubleChecked().claims",
    "cache.claims",
    [
      round(["push base"]),
      unlisted(/pending\/$/, ["delete base", "push library"], [/^put .*paths/]),
    ],
  ),
  guard(
    "a deleter's second listing of the claims",
    "retention/needs.ts",
    "of readClaims(cache)",
    "of cache.claims.scan()",
    [round(["push base"]), unlisted(/pending\/$/, ["delete base", "push twin"], [/^put .*paths/])],
  ),
  guard(
    "a second listing of the records",
    "retention/needs.ts",
    "pathCatalog(cache.doubleChecked())",
    "pathCatalog(cache)",
    [round(["push library"]), unlisted(/paths\/$/, ["delete base"])],
  ),
  guard(
    "emptying only a cache that was destroyed",
    "collect/destroyed.ts",
    "const registry = new CacheRegistry(store.bucket);",
    "const registry = { isDestroyed: () => true, giveUp: () => true };",
    inTurn(`push app-1 ${TEAM}`, "collect", "destroy", "collect"),
  ),
  guard(
    "the claim of a batch",
    "ingest/together.ts",
    "cache.claims.put(claim, claimFor(first, paths))",
    "Promise.resolve()",
    [
      round(["push base"]),
      round(["delete base", "batch library"], [/^put .*paths/, /^put .*pending/]),
    ],
  ),
  guard("an heir's pins", "retention/roots.ts", "await heirsOf(cache)", "[]", [
    ...inTurn("push library expiring", "pinInherited library", "delete library expiring"),
  ]),
];
