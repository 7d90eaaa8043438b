import type { Bucket, MultipartId, ObjectInfo } from "./bucket.ts";

/** A view of the keys under a folder. */
export function withPrefix(inner: Bucket, folder: string): Bucket {
  const prefix = folder.replace(/^\/+|\/+$/g, "").replace(/.$/, "$&/");
  if (prefix === "") return inner;
  const outward = <T extends ObjectInfo>(object: T): T => ({
    ...object,
    key: object.key.slice(prefix.length),
  });
  const inward = (upload: MultipartId): MultipartId => ({ ...upload, key: prefix + upload.key });
  return {
    head: (key) => inner.head(prefix + key).then((object) => object && outward(object)),
    get: (key, range) => inner.get(prefix + key, range).then((object) => object && outward(object)),
    put: (key, body, condition) => inner.put(prefix + key, body, condition),
    delete: (keys) => inner.delete(keys.map((key) => prefix + key)),
    async list(options) {
      const after = options.after && prefix + options.after;
      const page = await inner.list({ ...options, prefix: prefix + options.prefix, after });
      return {
        objects: page.objects.map(outward),
        next: page.next?.slice(prefix.length),
        folders: page.folders?.map((folder) => folder.slice(prefix.length)),
        token: page.token,
      };
    },
    createMultipart: async (key) => ({ ...(await inner.createMultipart(prefix + key)), key }),
    putPart: (upload, number, body) => inner.putPart(inward(upload), number, body),
    completeMultipart: (upload, parts) => inner.completeMultipart(inward(upload), parts),
    abortMultipart: (upload) => inner.abortMultipart(inward(upload)),
  };
}
