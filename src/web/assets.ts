import { toHex, utf8 } from "../codec/bytes.ts";
import { type Route, route } from "../http/route.ts";
import { hashOf } from "../nix/hash.ts";
import { BASE_STYLE } from "./style/base.ts";
import { FORMS_STYLE } from "./style/forms.ts";
import { PARTS_STYLE } from "./style/parts.ts";

/** Copy buttons, menus that close, forms that are sent once, and "/" to search. Every page works without it. */
const SCRIPT = `
document.addEventListener("click", ({ target }) => {
  for (const menu of document.querySelectorAll(".bar details")) menu.open &&= menu.contains(target);
});
for (const button of document.querySelectorAll("[data-copy]")) {
  button.hidden = !navigator.clipboard;
  button.addEventListener("click", async () => {
    const copying = navigator.clipboard.writeText(button.dataset.copy);
    button.textContent = await copying.then(() => "Copied", () => "Not allowed");
    setTimeout(() => (button.textContent = "Copy"), 1500);
  });
}
document.addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  const isTyping = event.target.matches("input, textarea, select");
  if (event.key !== "/" || event.ctrlKey || event.metaKey || !search || isTyping) return;
  event.preventDefault();
  search.focus();
});
// A second click does nothing. The form works again after a while, in case its answer never came.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = "true";
  setTimeout(() => (form.ariaBusy = null), 10000);
});
// A page that the browser kept whole still has its old ticks.
addEventListener("pageshow", ({ persisted }) => {
  if (persisted && document.querySelector("main form[method=post]")) location.reload();
});
// Reloading must not send a form again, nor repeat what it reported.
const { address } = document.body.dataset;
if (address) history.replaceState(null, "", location.origin + address);
`;

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">
<rect width="32" height="32" rx="7" fill="#4757d6"/>
<path d="M8.5 25V15a7.5 7.5 0 0 1 15 0v10" fill="none" stroke="#fff" stroke-width="2.5"/>
<path d="M13 25v-9a3 3 0 0 1 6 0v9z" fill="#fff"/>
</svg>`;

/** Its link changes with its text, so a browser may keep it for good. */
function asset(name: string, type: string, text: string): { link: string; route: Route } {
  const path = `/-/${name}`;
  const version = toHex(hashOf(utf8(text)).digest).slice(0, 10);
  return {
    link: `${path}?v=${version}`,
    route: route({
      method: "GET",
      path,
      access: "anyone",
      summary: `The pages' ${name}`,
      produces: type,
      async handle({ url }) {
        const isCurrent = url.searchParams.get("v") === version;
        const caching = isCurrent ? "public, max-age=31536000, immutable" : "no-cache";
        return new Response(text, {
          headers: { "Content-Type": `${type}; charset=utf-8`, "Cache-Control": caching },
        });
      },
    }),
  };
}

const style = asset("style.css", "text/css", BASE_STYLE + PARTS_STYLE + FORMS_STYLE);
const script = asset("script.js", "text/javascript", SCRIPT);
const icon = asset("icon.svg", "image/svg+xml", ICON);

export const ASSET_LINKS = { style: style.link, script: script.link, icon: icon.link } as const;

export const ASSET_ROUTES: readonly Route[] = [style.route, script.route, icon.route];
