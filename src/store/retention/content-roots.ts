import { Table } from "../../bucket/table.ts";
import { type Content, ContentSchema } from "../../contract/castore.ts";
import type { Store } from "../store.ts";
import { type Pins, pinSchema } from "./pin.ts";

const ContentPinSchema = pinSchema(ContentSchema);

/** Each keeps its content for a grace period from when it was written. */
export function leasesOf(store: Store): Table<Content> {
  return new Table(store.bucket, "holds/leases/", ContentSchema);
}

export function contentPins(store: Store): Pins<Content> {
  return new Table(store.bucket, "holds/pins/", ContentPinSchema);
}
