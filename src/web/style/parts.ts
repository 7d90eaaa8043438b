/** An outline on a grid of 16, to be used as a mask and so take any colour. */
function icon(path: string): string {
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path d="${path}" fill="none" stroke="black" stroke-width="1.3" stroke-linejoin="round" stroke-linecap="round"/></svg>`;
  return `url("data:image/svg+xml,${encodeURIComponent(svg)}")`;
}

/** The parts that pages are made of. */
export const PARTS_STYLE = `
.card, .figure { background: var(--card); border: 1px solid var(--line); border-radius: 10px; overflow: hidden; }
.card > header { display: flex; align-items: center; justify-content: space-between; gap: 0.25rem 1rem; flex-wrap: wrap; padding: 0.55rem 1rem; border-bottom: 1px solid var(--line); }
.card > summary { padding: 0.55rem 1rem; font-weight: 600; }
.card > summary + .rows, .rows + .form { border-top: 1px solid var(--line); }
.card h2 { font-size: 0.9375rem; font-weight: 600; }
.aside { display: flex; align-items: center; gap: 1rem; color: var(--muted); font-size: 0.8125rem; }
.columns { display: grid; grid-template-columns: minmax(0, 3fr) minmax(0, 2fr); gap: 1rem; align-items: start; }
.columns pre { max-height: 26rem; }
.log { display: flex; flex-direction: column-reverse; max-height: 75vh; }
.rows { padding: 0; list-style: none; }
.rows li { padding: 0.5rem 1rem; }
.rows li + li { border-top: 1px solid var(--line); }
.chain li + li::before { content: "refers to"; margin-right: 0.75rem; color: var(--muted); }
.actions, .footnote, .more > summary { padding: 0.7rem 1rem; font-size: 0.875rem; color: var(--muted); }
.actions, .more, pre + .footnote, table + .footnote, .facts + .footnote { border-top: 1px solid var(--line); }
.actions, .pager { display: flex; flex-wrap: wrap; gap: 0.5rem; color: var(--text); }
.pager { justify-content: center; }
.pin { margin-right: 0.5rem; }
.reason a { text-decoration: none; }
.reason { color: var(--muted); font-size: 0.8125rem; }
.empty { padding: 1.75rem 1rem; text-align: center; }
.empty p { margin-top: 0.2rem; color: var(--muted); }
.notice { white-space: pre-line; padding: 0.7rem 1rem; border-radius: 10px; --tone: var(--warn); color: var(--tone); background: color-mix(in srgb, var(--tone) 11%, transparent); }
.refusal { display: grid; gap: 1rem; justify-items: center; max-width: 34rem; width: 100%; margin: min(4rem, 6vw) auto; text-align: center; }
.refusal .card { width: min(26rem, 100%); }
.refusal .form button { width: 100%; }
.filters { display: grid; grid-template-columns: minmax(0, 3fr) minmax(0, 2fr) auto; gap: 0.5rem; align-items: end; }
.filters button { height: 2.5rem; }
.orders { display: flex; flex-wrap: wrap; gap: 0 0.9rem; }
.orders a { padding: 0.2rem 0; }
.orders [aria-current] { color: var(--text); font-weight: 600; }
.total td, .total td.number { color: var(--text); font-weight: 600; }
.notes { display: grid; gap: 0.3rem; padding: 0 1rem 1rem 2rem; color: var(--muted); font-size: 0.875rem; }
.alternative > summary { color: var(--muted); }
.alternative > .stack { margin-top: 0.75rem; }
.preview { display: block; max-width: calc(100% - 2rem); margin: 1rem auto; }

.heading { display: grid; gap: 0.3rem; }
.heading .tabs { margin-top: 0.4rem; border-bottom: 1px solid var(--line); }
.store-path { display: flex; align-items: center; gap: 0.6rem; color: var(--muted); }
.hash { margin-right: 0.3rem; color: var(--muted); font: 0.8125rem var(--mono); }
.path:hover { text-decoration: none; }
.path:hover :last-child { text-decoration: underline; }
.crumbs { color: var(--muted); }
.crumbs > bdi { color: var(--text); }

.badge {
  padding: 0.1rem 0.55rem; border-radius: 1rem; vertical-align: 0.08em; white-space: nowrap;
  color: var(--muted); background: color-mix(in srgb, currentColor 11%, transparent);
  font-size: 0.75rem; font-weight: 600; letter-spacing: 0;
}
h1 .badge { vertical-align: middle; }
.entry + .badge { margin-left: 0.6rem; font-weight: 400; }
.public, .added, .running { color: var(--good); }
.private, .pending, .unchunked, .changed, .missing { color: var(--warn); }
.rejected, .damaged, .removed, .revoked { color: var(--bad); }

.entry::before { content: ""; display: inline-block; width: 1rem; height: 1rem; margin-right: 0.6rem; vertical-align: -0.15em; background: var(--muted); }
.directory::before { background: var(--accent); mask: ${icon("M1.5 3h4.5l1.5 2h7v8h-13z")}; }
.file::before { mask: ${icon("M3.5 1.5h6l3 3v10h-9zM9 1.5v3.5h3.5")}; }
.symlink::before { mask: ${icon("M3 13c0-5 3-7 10-7M10 3l3 3-3 3")}; }

.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); gap: 1rem; }
.figure { position: relative; padding: 0.8rem 1rem; }
.figure dt, .note, .facts dt, .credentials dt { color: var(--muted); font-size: 0.8125rem; }
.value { font-size: 1.5rem; font-weight: 650; letter-spacing: -0.02em; }
.figure progress { position: absolute; top: 1.2rem; left: 5.5rem; width: calc(100% - 6.5rem); }
td progress { --bar: var(--accent); width: 14rem; vertical-align: middle; }
progress { height: 0.45rem; appearance: none; border: 0; border-radius: 1rem; overflow: hidden; background: var(--line); }
progress::-webkit-progress-bar { background: none; }
progress::-webkit-progress-value { background: var(--bar, var(--good)); border-radius: 1rem; }
progress::-moz-progress-bar { background: var(--bar, var(--good)); }
.facts { display: grid; gap: 0.65rem; padding: 0.8rem 1rem; }
.facts code { display: block; white-space: pre-wrap; word-break: break-all; line-height: 1.45; }
.facts code + code { margin-top: 0.4rem; }

.hero { display: grid; gap: 0.5rem; padding: 1rem 0 0.5rem; }
.hero h1 { font-size: clamp(1.6rem, 5vw, 2.2rem); }
.hero search { margin-top: 0.75rem; }
.lead { color: var(--muted); font-size: 1.1rem; }
.credentials div { display: grid; grid-template-columns: 6rem minmax(0, 1fr); align-items: center; padding: 0.7rem 1rem; }
.credentials code { word-break: break-all; }
.credentials div + div { border-top: 1px solid var(--line); }
.credentials dd { display: flex; align-items: center; justify-content: space-between; gap: 1rem; }
.step { display: grid; grid-template-columns: 14rem minmax(0, 1fr); gap: 1rem 2rem; margin-top: 1.75rem; }
.step > div > h2 { font-size: 1.15rem; }
.step > div > p { margin-top: 0.4rem; color: var(--muted); }

.chart { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: 0.5rem 0.75rem; padding: 1.5rem 1rem 0.75rem; color: var(--muted); font-size: 0.75rem; }
.chart svg { width: 100%; height: 14rem; overflow: visible; }
.chart svg * { vector-effect: non-scaling-stroke; }
.y-axis, .x-axis { display: flex; justify-content: space-between; white-space: nowrap; }
.y-axis { flex-direction: column; text-align: right; line-height: 0; }
.x-axis { grid-column: 2; }
.x-axis :only-child { margin: auto; }
.grid { stroke: var(--line); }
.accent { --series: var(--accent); }
.good { --series: var(--good); }
.faint { --series: var(--edge); }
.panels { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); }
.panels figcaption { display: flex; justify-content: space-between; padding: 0.8rem 1rem 0; font-size: 0.875rem; font-weight: 500; }
.panels .chart { grid-template-columns: minmax(3rem, auto) minmax(0, 1fr); padding-top: 1.1rem; }
.panels .chart svg { height: 7.5rem; }
.chart rect { fill: var(--series); }
polygon { fill: var(--series); opacity: 0.11; }
polyline { fill: none; stroke: var(--series); stroke-width: 2; stroke-linejoin: round; }
.key::before { content: ""; display: inline-block; width: 0.6rem; height: 0.6rem; margin-right: 0.4rem; border-radius: 50%; background: var(--series); }

@media (max-width: 46rem) {
  .columns, .panels, .step, .credentials div { grid-template-columns: minmax(0, 1fr); }
  .figures { gap: 0.6rem; }
  .pin { display: block; }
  .orders { column-gap: 0.6rem; }
  .chart svg { height: 11rem; }
}
`;
