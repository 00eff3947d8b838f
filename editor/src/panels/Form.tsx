/** A form made from a schema's fields. It knows no block. */
import { useId } from "react";

import { withValue } from "../model/edits";
import type { Field, Value, Values } from "../model/types";
import { isObject, readValue, showValue } from "../model/values";
import { relist } from "../state/files";
import { fileOf, useEditor } from "../state/store";
import { Name } from "./Name";
import { TextInput } from "./TextInput";

/** The characters that fit beside a label. */
const NARROW = 14;

interface FormProps {
  fields: Field[];
  values: Values;
  onChange: (values: Values) => void;
  /** The engine's messages, in which the fields at fault are named. */
  faults?: string[];
}

export function Form({ fields, values, onChange, faults = [] }: FormProps) {
  const strays = Object.keys(values).filter((name) => !fields.some((field) => field.name === name));
  return (
    <>
      {fields.map((field) => (
        <Row
          key={field.name}
          field={field}
          value={values[field.name]}
          invalid={faults.some((fault) =>
            ["=", ":", " has no"].some((mark) => fault.includes(`: ${field.name}${mark}`)),
          )}
          onChange={(value) => onChange(withValue(values, field.name, value))}
        />
      ))}
      {strays.map((name) => (
        <button key={name} onClick={() => onChange(withValue(values, name, undefined))}>
          Remove the unknown parameter {name}
        </button>
      ))}
    </>
  );
}

interface RowProps {
  field: Field;
  value: Value | undefined;
  invalid: boolean;
  onChange: (value: Value | undefined) => void;
}

function Row(props: RowProps) {
  const { field, value, onChange } = props;
  const id = useId();
  const takes = field.range || (field.unit && `in ${field.unit}`);
  return (
    <div className={`field ${showValue(value, field).length > NARROW ? "wide" : ""}`}>
      <label htmlFor={id}>
        <Name of={field.name} />
      </label>
      <Control id={id} {...props} />
      <small>
        {field.help.replaceAll("`", "")} {takes && <i>({takes})</i>}
      </small>
      {field.file && isObject(value) && (
        <fieldset>
          <Form
            fields={field.file.filter(({ name }) => name !== "file")}
            values={withValue(value, "file", undefined)}
            onChange={(options) => onChange({ file: value.file ?? "", ...options })}
          />
        </fieldset>
      )}
    </div>
  );
}

function Control({ id, field, value, invalid, onChange }: RowProps & { id: string }) {
  const held = value === undefined ? field.default : value;
  if (field.types.join() === "boolean" && !field.choices.length)
    return (
      <input id={id} type="checkbox" checked={held === true} onChange={(event) => onChange(event.target.checked)} />
    );

  if (field.choices.length && field.types.every((type) => type === "null")) {
    const choices = [...new Set([...(field.types.length ? [null] : []), ...field.choices, held])];
    return (
      <select
        id={id}
        aria-invalid={invalid}
        value={choices.indexOf(held)}
        onChange={(event) => onChange(choices[Number(event.target.value)])}
      >
        {choices.map((choice, index) => (
          <option key={index} value={index}>
            {showValue(choice)}
          </option>
        ))}
      </select>
    );
  }
  const files = !!field.file || field.path;
  return (
    <span onFocus={() => files && void relist()}>
      <TextInput
        id={id}
        aria-invalid={invalid}
        list={files || field.choices.length ? `${id}-list` : undefined}
        value={value === null && field.default === null ? "" : showValue(value, field)}
        placeholder={field.required ? "required" : showValue(field.default, field)}
        onCommit={(text) => onChange(readValue(text, field, value))}
      />
      <datalist id={`${id}-list`}>
        {field.choices.map((choice) => (
          <option key={String(choice)} value={String(choice)} />
        ))}
        {files && <DataFiles />}
      </datalist>
    </span>
  );
}

/** The folder's files, named as the graph file must name them. */
function DataFiles() {
  const files = useEditor((state) => state.listing.data);
  const folder = useEditor((state) => fileOf(state.key)?.replace(/[^/]*$/, "") ?? "");
  const up = folder.replace(/[^/]+/g, "..");
  return files.map((file) => (
    <option key={file} value={file.startsWith(folder) ? file.slice(folder.length) : up + file} />
  ));
}
