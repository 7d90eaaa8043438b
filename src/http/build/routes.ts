import { type JsonObject, toJson } from "@bufbuild/protobuf";
import { checkTranslatable } from "../../build/features.ts";
import { requestToProto } from "../../build/messages.ts";
import { BuildRequestSchema } from "../../build/proto/build_pb.ts";
import { translateDerivation } from "../../build/translate.ts";
import { BuildRequestAnswerSchema, DerivationQuery } from "../../contract/build.ts";
import { formatDerivationsJson } from "../../nix/derivation/json-writer.ts";
import { absoluteIn } from "../../store/cache.ts";
import { PATH_ROUTE, requestedPath } from "../queries/paths.ts";
import { type Route, route } from "../route.ts";
import { readDerivation, resolveInputs } from "./inputs.ts";

export const BUILD_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: `${PATH_ROUTE}/derivation`,
    access: "read",
    summary: "A .drv file, as `nix derivation show` prints it",
    query: DerivationQuery,
    produces: "application/json",
    async handle(call) {
      const { cache, query } = call;
      const record = await requestedPath(call);
      const shown = new Map([[record.info.path, await readDerivation(cache, record)]]);
      const form = query.version ? "v4" : "unversioned";
      // Not through `result`: these bytes need not be UTF-8, and their numbers must stay exact.
      const json = formatDerivationsJson(shown, form, cache.settings.storeDir);
      return new Response(json as BodyInit, { headers: { "Content-Type": "application/json" } });
    },
  }),
  route({
    method: "GET",
    path: `${PATH_ROUTE}/build-request`,
    access: "read",
    summary: "The BuildRequest for a .drv file, or the inputs that stand in its way",
    result: BuildRequestAnswerSchema,
    async handle(call) {
      const { cache } = call;
      const derivation = await readDerivation(cache, await requestedPath(call));
      checkTranslatable(derivation);
      const { roots, missing, pending, unchunked } = await resolveInputs(cache, derivation);
      const isReady = missing.length + pending.length + unchunked.length === 0;
      const request = isReady && translateDerivation(derivation, roots, cache.settings.storeDir);
      const absolute = absoluteIn(cache);
      return {
        request: request
          ? (toJson(BuildRequestSchema, requestToProto(request)) as JsonObject)
          : null,
        missing: missing.map(absolute),
        pending: pending.map(absolute),
        unchunked: unchunked.map(absolute),
      };
    },
  }),
];
