/** Colours, elements, and the frame of every page. */
export const BASE_STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f6f7fa, #0e1016);
  --card: light-dark(#fff, #161922);
  --inset: light-dark(#f9fafc, #12141c);
  --line: light-dark(#e1e4ec, #292e3c);
  --edge: light-dark(#a9afc0, #4d556b);
  --text: light-dark(#191c27, #e4e7f0);
  --muted: light-dark(#5d6478, #99a1b7);
  --accent: light-dark(#3d4dcb, #9aa7ff);
  --good: light-dark(#0b7357, #4fd1a5);
  --warn: light-dark(#8a5700, #f0bc5e);
  --bad: light-dark(#bb2a38, #ff8c95);
  --mono: ui-monospace, "SF Mono", "Cascadia Mono", Menlo, Consolas, "Liberation Mono", monospace;
  --gutter: max(1rem, 50% - 35rem);
}
* { box-sizing: border-box; margin: 0; }
[hidden] { display: none !important; }
body {
  display: flex; flex-direction: column; min-height: 100vh;
  background: var(--page); color: var(--text); overflow-wrap: anywhere;
  font: 0.9375rem/1.5 Inter, -apple-system, "Segoe UI", Roboto, "Noto Sans", "Liberation Sans", system-ui, sans-serif;
}
h1 { font-size: 1.65rem; line-height: 1.25; letter-spacing: -0.02em; }
a { color: var(--accent); text-decoration: none; }
a:hover, p a { text-decoration: underline; text-underline-offset: 0.2em; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; border-radius: 4px; }
code { font: 0.8125rem/1.6 var(--mono); }
pre { padding: 0.8rem 1rem; background: var(--inset); overflow: auto; overflow-wrap: normal; line-height: 1.35; tab-size: 4; }
pre:focus-visible, summary:focus-visible { outline-offset: -2px; }
summary { cursor: pointer; }
.scrolls { overflow-x: auto; }
.phone { display: none; }
.muted { color: var(--muted); }

button, .button, input, select, textarea {
  font: inherit; color: inherit; background: var(--card);
  border: 1px solid var(--line); border-radius: 8px; padding: 0.45rem 0.9rem;
}
button, .button { cursor: pointer; font-size: 0.875rem; font-weight: 600; white-space: nowrap; }
button:hover, .button:hover { border-color: var(--accent); text-decoration: none; }
.primary { background: #4757d6; border-color: #4757d6; color: #fff; }
[data-copy] { flex: none; padding: 0.15rem 0.6rem; font-size: 0.75rem; color: var(--muted); }
search form { display: flex; gap: 0.5rem; }
search input { flex: 1; width: 0; font-size: 1rem; padding-block: 0.55rem; }
::placeholder { color: var(--muted); }

table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.5rem 1rem; text-align: left; vertical-align: baseline; }
thead th { font-size: 0.8125rem; font-weight: 500; color: var(--muted); }
tr + tr, thead + tbody { border-top: 1px solid var(--line); }
tbody th { width: 30%; font-weight: 600; }
tbody tr:hover { background: var(--inset); }
.number, .narrow { width: 1%; white-space: nowrap; }
.number, .sides { text-align: right; font-variant-numeric: tabular-nums; }
td.number, .sides { color: var(--muted); font-size: 0.875rem; }
.narrow { padding-right: 0; }

.skip { position: absolute; top: -4rem; left: 1rem; z-index: 2; padding: 0.5rem 1rem; background: var(--card); }
.skip:focus { top: 0.5rem; }
.bar {
  display: flex; flex-wrap: wrap; align-items: center; column-gap: 0.75rem;
  padding: 0 var(--gutter); background: var(--card); border-bottom: 1px solid var(--line);
}
.brand { display: flex; align-items: center; gap: 0.55rem; height: 3.4rem; color: inherit; font-size: 1.05rem; font-weight: 700; }
.brand:hover { text-decoration: none; }
.cache { position: relative; padding: 0.1rem 0.65rem; border: 1px solid var(--line); border-radius: 1rem; font-size: 0.875rem; color: var(--muted); }
.menu {
  position: absolute; top: 2rem; left: 0; z-index: 1; display: grid; min-width: 11rem; max-height: 70vh; overflow: auto; padding: 0.3rem;
  background: var(--card); border: 1px solid var(--line); border-radius: 8px; box-shadow: 0 6px 20px #0002;
}
.menu a { padding: 0.4rem 0.7rem; }
.tabs { display: flex; flex-wrap: wrap; column-gap: 1.5rem; }
.tabs a { display: flex; align-items: center; margin-bottom: -1px; padding: 0.55rem 0; border-bottom: 2px solid transparent; color: var(--muted); font-weight: 500; white-space: nowrap; }
.tabs a:hover { color: var(--text); text-decoration: none; }
.tabs [aria-current] { color: var(--text); border-color: var(--accent); }
.bar .tabs { align-self: stretch; margin-left: auto; }
.visitor { display: flex; align-items: center; gap: 1rem; margin-left: auto; font-weight: 500; }
.tabs + .visitor { margin-left: 0.75rem; }
.visitor a { white-space: nowrap; }
details.account { position: relative; }
.account summary { max-width: 11rem; padding: 0.1rem 0.65rem; border: 1px solid var(--line); border-radius: 1rem; font-size: 0.875rem; }
.bar summary, span.cache { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.cache summary, span.cache { max-width: 12rem; }
.account .menu { left: auto; right: 0; gap: 0.75rem; width: min(19rem, 100vw - 2rem); padding: 0.9rem; font-weight: 400; }
.account .menu p { display: grid; }
.account .menu a { padding: 0; font-size: 0.875rem; }
main { flex: 1; align-content: start; padding: 1.75rem var(--gutter) 3rem; }
main, .stack { display: grid; grid-template-columns: minmax(0, 1fr); gap: 1rem; }
footer { display: flex; gap: 1.25rem; padding: 1rem var(--gutter); border-top: 1px solid var(--line); color: var(--muted); font-size: 0.8125rem; }
footer span { margin-right: auto; }
footer a { flex: none; }

@media (max-width: 46rem) {
  h1 { font-size: 1.4rem; }
  main { padding-top: 1.25rem; }
  th, td { padding: 0.65rem 1rem; }
  td + td, th + th, th + td { padding-left: 0; }
  .narrow { padding-right: 0.6rem; }
  .wide { display: none; }
  .phone { display: block; }
  .tabs { column-gap: min(1.15rem, 3.5vw); }
  .bar .tabs { order: 1; width: 100%; column-gap: 0.4rem; justify-content: space-between; font-size: 0.875rem; }
  .tabs + .visitor { margin-left: auto; }
  .visitor { gap: 0.6rem; }
  .bar { column-gap: 0.5rem; }
  .account summary, .cache summary, span.cache { max-width: 24vw; }
  [data-copy] { padding-block: 0.35rem; }
}
`;
