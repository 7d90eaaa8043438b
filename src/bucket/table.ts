import { z } from "zod";
import { concat, equalBytes, toText } from "../codec/bytes.ts";
import { mapAhead } from "../codec/concurrency.ts";
import { encodeJson, validate } from "../codec/json.ts";
import { hasCode, NarthexError, parseStored } from "../errors.ts";
import type { Bucket, Condition, ObjectInfo, StoredObject } from "./bucket.ts";
import type { DocumentsInUse } from "./documents-in-use.ts";
import { deleteAll, listAll } from "./objects.ts";

/** Written into every document. It is the bucket format, and the schemas read every earlier one. */
const VERSION = 3;

const MAX_UPDATE_ATTEMPTS = 20;

export interface Versioned<T> {
  readonly value: T;
  readonly etag: string;
  /** Of the object. */
  readonly size: number;
}

export interface Row<Name extends string = string> extends ObjectInfo {
  /** The key without the table's prefix. */
  readonly name: Name;
}

export interface RowFilter {
  readonly after?: string | undefined;
  readonly startingWith?: string | undefined;
}

export interface TableOptions {
  /** Whether a document that cannot be read counts as absent, so that the next update replaces it. */
  readonly isExpendable?: boolean;
  readonly inUse?: DocumentsInUse;
  /** A field of bytes that follows the JSON as it is, after a zero byte. Base64 would add a third. */
  readonly rawField?: string;
  /** Listings leave out any other name, such as a copy or a folder that someone has made by hand. */
  readonly isName?: (name: string) => boolean;
}

export async function firstNames<Name extends string>(
  rows: AsyncIterable<Row<Name>>,
  most: number,
  goesOn: (row: Row<Name>) => boolean = () => true,
): Promise<Name[]> {
  const names: Name[] = [];
  for await (const row of rows) if (!goesOn(row) || names.push(row.name) === most) break;
  return names;
}

/** JSON documents of one shape under one prefix, changed by compare-and-swap. */
export class Table<T, Name extends string = string> {
  readonly prefix: string;
  readonly #bucket: Bucket;
  readonly #schema: z.ZodType<T>;
  readonly #options: TableOptions;

  constructor(bucket: Bucket, prefix: string, schema: z.ZodType<T>, options: TableOptions = {}) {
    this.#options = options;
    this.#bucket = bucket;
    this.prefix = prefix;
    this.#schema = schema;
  }

  async get(name: Name): Promise<T | undefined> {
    return (await this.#readAsAllowed(name))?.value;
  }

  async read(name: Name): Promise<Versioned<T> | undefined> {
    const object = await this.#bucket.get(this.prefix + name);
    return (
      object && {
        value: await this.#load(name, object),
        etag: object.etag,
        size: object.size,
      }
    );
  }

  /** For writers that replace a damaged document: it reads as an ETag without a value. */
  async readToHeal(name: Name): Promise<Versioned<T | undefined> | undefined> {
    const object = await this.#bucket.get(this.prefix + name);
    if (!object) return undefined;
    const { etag, size } = object;
    try {
      return { value: await this.#load(name, object), etag, size };
    } catch (error) {
      if (hasCode(error, "damaged")) return { value: undefined, etag, size };
      throw error;
    }
  }

  async writtenAt(name: Name): Promise<number | undefined> {
    return (await this.#bucket.head(this.prefix + name))?.writtenAt;
  }

  async put(name: Name, value: T): Promise<void> {
    await this.#bucket.put(this.prefix + name, this.#encode(value));
  }

  /** Writes only if the document is still as it was read. Returns nothing if it was not. */
  async swap(
    name: Name,
    current: { readonly etag: string } | undefined,
    value: T,
  ): Promise<Versioned<T> | undefined> {
    const key = this.prefix + name;
    const bytes = this.#encode(value);
    const condition: Condition = current ? { etag: current.etag } : "absent";
    const etag = await this.#bucket.put(key, bytes, condition);
    if (etag !== undefined) return { value, etag, size: bytes.length };
    // A write that failed yet took effect makes its own retry look like a lost race.
    const winner = await this.#bucket.get(key);
    return winner && equalBytes(await winner.bytes(), bytes)
      ? { value, etag: winner.etag, size: bytes.length }
      : undefined;
  }

  /** Applies `change` until it sticks, and returns what is stored. `undefined` changes nothing. */
  async update(
    name: Name,
    change: (current: T | undefined) => T | undefined,
  ): Promise<Versioned<T> | undefined> {
    for (let attempt = 0; attempt < MAX_UPDATE_ATTEMPTS; attempt++) {
      const current = await this.#readAsAllowed(name);
      const next = change(current?.value);
      if (next === undefined)
        return current?.value === undefined ? undefined : (current as Versioned<T>);
      const stored = await this.swap(name, current, next);
      if (stored) return stored;
    }
    throw new NarthexError("unavailable", `${this.prefix}${name} keeps changing`);
  }

  delete(names: readonly Name[]): Promise<void> {
    return deleteAll(
      this.#bucket,
      names.map((name) => this.prefix + name),
    );
  }

  async *list(options: RowFilter = {}): AsyncGenerator<Row<Name>> {
    const prefix = this.prefix + (options.startingWith ?? "");
    const after = options.after ? this.prefix + options.after : undefined;
    for await (const object of listAll(this.#bucket, { prefix, after })) {
      const name = object.key.slice(this.prefix.length) as Name;
      if (this.#options.isName?.(name) ?? true) yield { ...object, name };
    }
  }

  /** Lists and reads. A document that cannot be read, or is deleted between the two, is left out. */
  async *scan(options: RowFilter = {}): AsyncGenerator<Row<Name> & Versioned<T>> {
    for await (const { value, ...row } of this.scanToHeal(options)) {
      if (value !== undefined) yield { ...row, value };
    }
  }

  /** The same, with those that cannot be read. */
  async *scanToHeal(options: RowFilter = {}): AsyncGenerator<Row<Name> & Versioned<T | undefined>> {
    const read = async (row: Row<Name>) => ({ row, stored: await this.readToHeal(row.name) });
    for await (const { row, stored } of mapAhead(this.list(options), read)) {
      if (stored) yield { ...row, ...stored };
    }
  }

  #readAsAllowed(name: Name): Promise<Versioned<T | undefined> | undefined> {
    return this.#options.isExpendable ? this.readToHeal(name) : this.read(name);
  }

  #encode(value: T): Uint8Array {
    const { rawField = "" } = this.#options;
    const { [rawField]: raw, ...fields } = z.encode(this.#schema, value) as Record<string, unknown>;
    const json = encodeJson({ version: VERSION, ...fields });
    return raw ? concat([json, Uint8Array.of(0), raw as Uint8Array]) : json;
  }

  #load(name: Name, object: StoredObject): Promise<T> {
    const load = async (): Promise<T> => this.#decode(name, await object.bytes());
    return this.#options.inUse?.obtain(object, load) ?? load();
  }

  #decode(name: Name, bytes: Uint8Array): T {
    const key = this.prefix + name;
    const { rawField } = this.#options;
    const end = rawField ? bytes.indexOf(0) : -1;
    const json = end < 0 ? bytes : bytes.subarray(0, end);
    const { version, ...fields } = parseStored(key, () => ({ ...JSON.parse(toText(json)) }));
    if (version > VERSION) {
      throw new NarthexError("misconfigured", `${key} was written by a later Narthex; upgrade`);
    }
    if (rawField && end >= 0) fields[rawField] = bytes.subarray(end + 1);
    return parseStored(key, () => validate(this.#schema, fields, "the document"));
  }
}
