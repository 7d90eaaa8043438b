/** Forms, and what they report. */
export const FORMS_STYLE = `
.form { display: grid; grid-template-columns: minmax(0, 1fr); gap: 1.25rem; padding: 1rem; text-align: left; }
.fields { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 0.9rem 1.25rem; align-items: start; }
fieldset { min-width: 0; padding: 0.6rem 0 0; border: 0; border-top: 1px solid var(--line); }
legend { padding: 0 0.75rem 0 0; font-weight: 600; }
.field { display: grid; grid-template-columns: minmax(0, 1fr); gap: 0.25rem; }
.field label { font-size: 0.875rem; font-weight: 500; }
.field :is(input, select, textarea) { width: 100%; border-color: var(--edge); font-size: 1rem; }
.field :is(input, select) { height: 2.5rem; }
.field textarea { font-family: var(--mono); font-size: 0.875rem; resize: vertical; word-break: break-all; }
.field:has(textarea), .fields > .check { grid-column: 1 / -1; }
.checks { align-self: end; min-height: 2.5rem; }
.field [aria-invalid] { border-color: var(--bad); box-shadow: 0 0 0 1px var(--bad); }
.check { display: grid; grid-template-columns: auto minmax(0, 1fr); column-gap: 0.55rem; }
.check input { width: 1.1rem; height: 1.1rem; margin-top: 0.15rem; accent-color: #4757d6; }
.fields:has([name="visibility"] [value="private"]:checked) .check { display: none; }
.check small { grid-column: 2; }
.checks, .buttons { display: flex; flex-wrap: wrap; align-items: center; gap: 0.6rem 1.5rem; }
small { color: var(--muted); font-size: 0.8125rem; }
small [role="alert"] { display: block; color: var(--bad); font-size: 0.875rem; }
[aria-busy] button { opacity: 0.6; cursor: progress; }
small code { font-size: 0.75rem; }
button.small, a.small { padding: 0.25rem 0.7rem; color: var(--text); font-size: 0.8125rem; }
button.danger { background: #bb2a38; border-color: #bb2a38; color: #fff; }
a.button { display: inline-block; }
a.danger { color: var(--bad); }
.notice.problem { --tone: var(--bad); }
.notice.done { --tone: var(--good); }
.lapse { display: flex; align-items: center; justify-content: space-between; gap: 1rem; }
.secret { user-select: all; }

@media (max-width: 46rem) {
  .fields { grid-template-columns: minmax(0, 1fr); }
  .field textarea { font-size: 1rem; }
  button.small { padding-block: 0.4rem; }
}
`;
