import { leaves } from "../model/sheet";
import type { Field, Value } from "../model/types";
import { showValue } from "../model/values";
import { download, sweep } from "../state/jobs";
import { set, useEditor } from "../state/store";
import { Picture, Status } from "./TaskParts";

type Axis = [parameter: string, values: string];

/** Values to start from, which also show how they are written. */
function suggestion(field: Field, value: Value | undefined): string {
  if (field.choices.length) return field.choices.join(", ");
  if (field.types.join() === "boolean") return "false, true";
  const now = value ?? field.default;
  const [, figure, unit = ""] = /^([+-]?[\d.]+(?:e[+-]?\d+)?)\s*([^\s,]*)$/i.exec(showValue(now, field, 3)) ?? [];
  const middle = Number(figure);
  if (!Number.isFinite(middle)) return "";
  if (!field.types.includes("number")) return [...new Set([middle, 2 * middle || 1, 4 * middle || 2])].join(", ");
  const step = unit.startsWith("dB") ? 1 : Number((Math.abs(middle) / 25).toPrecision(1)) || 0.1;
  const text = (number: number, suffix = unit) => `${Number(number.toPrecision(4))}${suffix}`;
  return `${text(middle && middle - 4 * step)}:${text(middle + (middle ? 1 : 5) * step)}:${text(step, unit.startsWith("dB") ? "dB" : unit)}`;
}

function AxisRow({
  axis: [name, values],
  first,
  onChange,
}: {
  axis: Axis;
  first: boolean;
  onChange: (axis: Axis) => void;
}) {
  const sheet = useEditor((state) => state.sheet);
  const types = useEditor((state) => state.types);
  const settings = leaves(sheet).flatMap(([path, node]) =>
    (types.get(node.type ?? "")?.fields ?? []).map((field) => ({ name: `${path}.${field.name}`, field, node })),
  );

  function choose(chosen: string) {
    const setting = settings.find((one) => one.name === chosen);
    onChange([chosen, setting ? suggestion(setting.field, setting.node.parameters[setting.field.name]) : ""]);
  }

  return (
    <div className="row">
      <select
        aria-label={first ? "Parameter to sweep" : "Second parameter"}
        value={name}
        onChange={(event) => choose(event.target.value)}
      >
        <option value="">{first ? "Choose a parameter…" : "And a curve for each…"}</option>
        {settings.map((one) => (
          <option key={one.name}>{one.name}</option>
        ))}
      </select>
      <input
        type="text"
        aria-label={first ? "Values" : "Second values"}
        placeholder="start:stop:step, or a, b, c"
        title="start:stop:step, or a, b, c"
        disabled={!name}
        value={values}
        onChange={(event) => onChange([name, event.target.value])}
        onKeyDown={(event) => event.key === "Enter" && !event.ctrlKey && !event.metaKey && sweep()}
      />
    </div>
  );
}

export function SweepTab() {
  const task = useEditor((state) => state.tasks.sweep);
  const [first = ["", ""] as Axis, second = ["", ""] as Axis] = useEditor((state) => state.axes);
  const table = task?.table;
  return (
    <>
      <div className="words">
        <AxisRow axis={first} first onChange={(axis) => set({ axes: [axis, second] })} />
        {first[0] && <AxisRow axis={second} first={false} onChange={(axis) => set({ axes: [first, axis] })} />}
        {!task?.running && (
          <div className="buttons">
            <button className="primary" disabled={!first[0]} onClick={sweep}>
              Run the sweep
            </button>
            {table && <button onClick={() => download(table, "csv")}>Export CSV</button>}
          </div>
        )}
        <Status slot="sweep" />
        <table>
          <tbody>
            {task?.points?.map(({ label, status, headline, warnings }, index) => (
              <tr key={index}>
                <td>{label}</td>
                <td>
                  {status === "not reached" && task.running ? "…" : headline}
                  {warnings.map((warning) => (
                    <small key={warning} className="doubted">
                      {warning}
                    </small>
                  ))}
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <Picture slot="sweep" alt="The BER curve" />
    </>
  );
}
