/** Where an S3 store departs from AWS, in ways that its backend makes up for. */
export interface Quirks {
  /** HTTP puts an ETag in quotes, and Ceph then matches it with nothing. The first swap tells. */
  wantsQuotes?: boolean;
  /** MinIO takes any If-Match on a key that does not exist. The probe tells. */
  matchesMissingKeys?: boolean;
}

const known = new Map<string, Quirks>();

/** As far as this isolate has found out. A store's name is `<endpoint, or "aws">/<bucket>`. */
export function quirksOf(storeName: string): Quirks {
  const quirks = known.get(storeName) ?? {};
  known.set(storeName, quirks);
  return quirks;
}
