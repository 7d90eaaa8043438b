import type { Child, FC, PropsWithChildren } from "hono/jsx";
import { randomId } from "../codec/bytes.ts";
import type { Draft } from "./draft.ts";
import { sentence } from "./format.ts";
import { ONCE } from "./once.ts";

interface FieldProps {
  readonly draft: Draft;
  readonly name: string;
  readonly label: Child;
  readonly hint?: Child;
}

const Hidden: FC<{ values: Record<string, string> }> = ({ values }) => (
  <>
    {Object.entries({ ...values, [ONCE]: randomId() }).map(([name, value]) => (
      <input type="hidden" name={name} value={value} />
    ))}
  </>
);

interface FormProps {
  readonly action: string;
  readonly button: string;
  /** Hidden fields, such as what the form showed. */
  readonly values?: Record<string, string>;
}

/** Without `autocomplete`, going Back would put old choices and ticks into a fresh form. */
export const Form: FC<PropsWithChildren<FormProps & { isDangerous?: boolean }>> = (props) => (
  <form class="form" method="post" action={props.action} autocomplete="off">
    <Hidden values={props.values ?? {}} />
    {props.children}
    <div>
      <button type="submit" class={props.isDangerous ? "danger" : "primary"}>
        {props.button}
      </button>
    </div>
  </form>
);

/** A form that is only a button. */
export const ButtonForm: FC<
  PropsWithChildren<{ action: string; values: Record<string, string>; label?: string }>
> = ({ action, values, label, children }) => (
  <form method="post" action={action}>
    <Hidden values={values} />
    <button type="submit" class="small" aria-label={label}>
      {children}
    </button>
  </form>
);

function idOf({ draft, name }: FieldProps): string {
  return `${draft.form}-${name}`;
}

function faultOf({ draft: { problem }, name }: FieldProps): string | undefined {
  return problem?.field === name ? sentence(problem.message) : undefined;
}

/** The attributes that every control has. One at fault takes the focus, so a long page opens there. */
function control(props: FieldProps): Record<string, string | boolean | undefined> {
  const fault = faultOf(props);
  return {
    id: idOf(props),
    name: props.name,
    "aria-describedby": fault || props.hint ? `${idOf(props)}-hint` : undefined,
    "aria-invalid": fault && "true",
    autofocus: fault ? true : undefined,
  };
}

const Hint: FC<FieldProps> = (props) =>
  faultOf(props) || props.hint ? (
    <small id={`${idOf(props)}-hint`}>
      {faultOf(props) && <strong role="alert">{faultOf(props)}</strong>}
      {props.hint}
    </small>
  ) : null;

const Labelled: FC<PropsWithChildren<FieldProps>> = ({ children, ...props }) => (
  <div class="field">
    <label for={idOf(props)}>{props.label}</label>
    {children}
    <Hint {...props} />
  </div>
);

/** A secret is never written back into the page. */
export const TextField: FC<
  FieldProps & { placeholder?: string; isRequired?: boolean; isSecret?: boolean }
> = (props) => (
  <Labelled {...props}>
    <input
      {...control(props)}
      type={props.isSecret ? "password" : "text"}
      value={props.isSecret ? undefined : (props.draft.values.get(props.name) ?? "")}
      placeholder={props.placeholder}
      required={props.isRequired}
      autocomplete={props.isSecret ? "current-password" : "off"}
      autocapitalize="none"
      spellcheck={false}
    />
  </Labelled>
);

export const LinesField: FC<FieldProps & { placeholder?: string }> = (props) => (
  <Labelled {...props}>
    <textarea {...control(props)} rows={2} placeholder={props.placeholder} spellcheck={false}>
      {props.draft.values.get(props.name) ?? ""}
    </textarea>
  </Labelled>
);

export const Choice: FC<FieldProps & { options: readonly (readonly [string, string])[] }> = (
  props,
) => (
  <Labelled {...props}>
    <select {...control(props)}>
      {props.options.map(([value, text]) => (
        <option value={value} selected={props.draft.values.get(props.name) === value}>
          {text}
        </option>
      ))}
    </select>
  </Labelled>
);

export const Checkbox: FC<FieldProps & { isRequired?: boolean }> = (props) => (
  <div class="check">
    <input
      {...control(props)}
      type="checkbox"
      checked={props.draft.values.has(props.name)}
      required={props.isRequired}
    />
    <label for={idOf(props)}>{props.label}</label>
    <Hint {...props} />
  </div>
);

export const Group: FC<PropsWithChildren<{ legend: string }>> = ({ legend, children }) => (
  <fieldset>
    <legend>{legend}</legend>
    <div class="fields">{children}</div>
  </fieldset>
);
