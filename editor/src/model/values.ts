/** Parameters as text and back. The engine reads the units, so a quantity is kept as it was typed. */
import type { Field, Value, Values } from "./types";

const PREFIXES = ["a", "f", "p", "n", "µ", "m", "", "k", "M", "G", "T"];
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export const isObject = (value: Value | undefined): value is Values =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** With no digit lost, unless `digits` says how many to keep. */
export function showValue(value: Value | undefined, field?: Field, digits?: number): string {
  if (value === undefined || value === null) return value === null ? "none" : "";
  if (typeof value === "number") return showNumber(digits ? Number(value.toPrecision(digits)) : value, field);
  if (Array.isArray(value) && value.every((one) => typeof one !== "object"))
    return value.map((one) => showValue(one, field, digits)).join(", ");
  if (isObject(value) && typeof value.file === "string") return value.file;
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

function showNumber(value: number, field?: Field): string {
  const [mantissa, exponent] = value.toExponential().split("e");
  const step = Math.floor(Number(exponent) / 3);
  const prefix = field?.prefixed ? PREFIXES[step + PREFIXES.indexOf("")] : undefined;
  if (prefix !== undefined) return `${Number(`${mantissa}e${Number(exponent) - 3 * step}`)} ${prefix}${field?.unit}`;
  const plain = Math.abs(value) >= 1e9 && mantissa && mantissa.length < 8 ? value.toExponential() : String(value);
  return field && ["dB", "rad"].includes(field.unit) ? `${plain} ${field.unit}` : plain;
}

/** Nothing, for empty text: the default holds. What cannot be read stays text, and the engine says why. */
export function readValue(typed: string, field: Field, before?: Value): Value | undefined {
  const text = typed.trim();
  const takes = (...types: string[]) => types.some((type) => field.types.includes(type));
  if (!text) return undefined;
  const choice = field.choices.find((one) => String(one) === text);
  if (choice !== undefined) return choice;
  if (takes("null") && text.toLowerCase() === "none") return null;
  if (takes("boolean") && /^(true|false)$/.test(text)) return text === "true";
  if (takes("number", "integer") && NUMBER.test(text)) return exactNumber(text);
  if (takes("array", "object") && /^[[{]/.test(text)) {
    try {
      return JSON.parse(text) as Value;
    } catch {
      return text;
    }
  }
  if (field.file && (/\.[a-z][\w-]*$|[/\\]/i.test(text) || !takes("array", "string")) && !isList(text))
    return { ...(isObject(before) && before), file: text };
  if (takes("array") && (text.includes(",") || !takes("string")))
    return items(text).map((one) => (NUMBER.test(one) ? exactNumber(one) : one));
  return text;
}

/** With no comma, a space parts two numbers, but not a number from its unit. */
const items = (text: string) => text.split(text.includes(",") ? "," : /\s+(?=[+-]?[\d.])/).map((one) => one.trim());
const isList = (text: string) => /^[\d\s.,+\-eij]+$/.test(text);

/** What a double cannot hold stays text. */
function exactNumber(text: string): Value {
  const number = Number(text);
  return Number.isFinite(number) && (/[.e]/i.test(text) || Number.isSafeInteger(number)) ? number : text;
}
