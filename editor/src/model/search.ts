/** Finding blocks and links by the beginnings of words, as `tailwave list` does. */

export interface Findable {
  label: string;
  help: string;
  /** Whatever else tells of it: its field, its parameters and their choices. */
  more: string;
}

/** The words of "PpmEncoder" or "dark_current". */
export const partsOf = (name: string) => name.split(/(?<=[a-z])(?=[A-Z])|(?<=_)/);
export const gist = (help: string) => help.split("\n")[0]?.replaceAll("`", "") ?? "";

/** Those that have every word: first in the name, then in the summary. A hyphen may be left out. */
export function search<Entry extends Findable>(entries: Entry[], query: string): Entry[] {
  const words = query.match(/[\p{L}\d]+/gu) ?? [];
  const patterns = words.map((word) => new RegExp(`(?<!\\p{L})${word}`, "iu"));
  const has = (text: string) => patterns.every((pattern) => pattern.test(`${text} ${text.replaceAll("-", "")}`));

  function rank({ label, help, more }: Findable) {
    const name = `${label} ${partsOf(label).join(" ")}`;
    const named = label.toLowerCase() === words.join("").toLowerCase();
    return [named, has(name), has(`${name} ${gist(help)}`), has(`${name} ${help} ${more}`)].indexOf(true);
  }
  const ranked = entries.map((entry) => ({ entry, rank: rank(entry) })).filter(({ rank }) => rank >= 0);
  return ranked.sort((a, b) => a.rank - b.rank).map(({ entry }) => entry);
}
