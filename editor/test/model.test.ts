import assert from "node:assert/strict";
import { test } from "node:test";

import { fromClipboard, toClipboard } from "../src/model/clipboard";
import { connect, remove, rename } from "../src/model/edits";
import { extract, group, paste, ungroup } from "../src/model/fragments";
import { WIDTH } from "../src/model/geometry";
import { Router } from "../src/model/routing";
import { search } from "../src/model/search";
import { changeAt, dotted, emptySheet, idsOf, meaningOf, sheetAt } from "../src/model/sheet";
import type { End, Field, Sheet } from "../src/model/types";
import { readValue, showValue } from "../src/model/values";

/** A source, then a loop of an adder and a delay, whose sum is read twice. */
const WIRES = ["s.y add.x1", "add.y delay.x", "delay.y add.x2", "add.y a.x", "add.y b.x"].sort();
const LOOP: Sheet = {
  ...emptySheet(),
  nodes: ["s", "add", "delay", "a", "b"].map((id, index) => ({ id, type: "T", parameters: {}, position: [index, 0] })),
  wires: WIRES.map((wire) => wire.split(" ").map((end) => end.split(".") as End)).map(([source, target]) => ({
    source: source as End,
    target: target as End,
  })),
};

const wiring = (sheet: Sheet) =>
  sheet.wires.map((wire) => `${dotted(...wire.source)} ${dotted(...wire.target)}`).sort();
const grouped = group(LOOP, new Set(["add", "delay"]), "sub");

test("a subsystem has one port for each signal that crosses its edge", () => {
  assert.deepEqual(wiring(grouped), ["s.y sub.x1", "sub.y a.x", "sub.y b.x"]);
  assert.deepEqual(wiring(sheetAt(grouped, ["sub"])), [
    "add.y delay.x",
    "add.y out.y",
    "delay.y add.x2",
    "in.x1 add.x1",
  ]);
});

test("dissolving a subsystem of any blocks gives the wires back", () => {
  for (let chosen = 1; chosen < 32; chosen++) {
    const ids = new Set(idsOf(LOOP).filter((_, index) => chosen & (1 << index)));
    assert.deepEqual(wiring(ungroup(group(LOOP, ids, "sub"), "sub", [0, 0]).sheet), WIRES);
  }
});

test("outer wires follow a port's new name, and go with it", () => {
  assert.deepEqual(wiring(rename(grouped, ["sub"], "out.y", "sum")), ["s.y sub.x1", "sub.sum a.x", "sub.sum b.x"]);
  assert.deepEqual(wiring(changeAt(grouped, ["sub"], (sheet) => remove(sheet, new Set(["out.y"])))), ["s.y sub.x1"]);
});

test("a paste keeps the wires among its blocks", () => {
  const fragment = fromClipboard(toClipboard(extract(LOOP, new Set(["add", "delay"]))));
  assert.ok(fragment);
  const added = wiring(paste(LOOP, fragment, [0, 99]).sheet).filter((wire) => !WIRES.includes(wire));
  assert.deepEqual(added, ["add_2.y delay_2.x", "delay_2.y add_2.x2"]);
  for (const text of ["", "null", "words", '{"tailwave": {"nodes": [1]}}'])
    assert.equal(fromClipboard(text), undefined);
});

test("wires change the meaning, and positions and notes do not", () => {
  const moved = { ...LOOP, notes: "new", nodes: LOOP.nodes.map((node) => ({ ...node, position: undefined })) };
  assert.equal(meaningOf(moved), meaningOf(LOOP));
  assert.notEqual(meaningOf(connect(LOOP, { source: ["s", "y"], target: ["a", "x"] })), meaningOf(LOOP));
});

test("a search finds the beginnings of words, in names first", () => {
  const entries = [
    { label: "GilbertElliottChannel", help: "Bursts.", more: "good_ber" },
    { label: "Butterworth", help: "A low-pass of any number of poles.", more: "" },
    { label: "BerCounter", help: "Counts errors.", more: "" },
  ];
  const found = (query: string) => search(entries, query).map((entry) => entry.label);
  assert.deepEqual(found("ber"), ["BerCounter", "GilbertElliottChannel"]);
  assert.deepEqual(["lowpass", "low-pass (", "BUTTER pole"].flatMap(found), Array(3).fill("Butterworth"));
});

test("a wire goes round a block", () => {
  const points = new Router([{ x: 224, y: 0, height: 64 }]).route("s", [149, 40], [443, 40], 0);
  const passing = points.filter(([x], index) => x < 224 && (points[index + 1]?.[0] ?? 0) > 224 + WIDTH);
  assert.deepEqual(
    passing.map(([, y]) => y < 0 || y > 64),
    [true],
  );
});

test("values are shown whole, and read as their field takes them", () => {
  const field = (more: Partial<Field>) => ({ unit: "", choices: [], file: null, ...more }) as Field;
  const [power, taps] = [
    field({ unit: "W", prefixed: true, types: ["number", "string"] }),
    field({ types: ["array", "object"], file: [] }),
  ];
  assert.equal(showValue(1.2345678901234e-11, power), "12.345678901234 pW");
  assert.equal(readValue("13 pW", power), "13 pW");
  assert.equal(readValue("1e999", power), "1e999");
  assert.equal(readValue(" ", power), undefined);
  assert.equal(readValue("9007199254740993", field({ types: ["integer"] })), "9007199254740993");
  assert.equal(readValue("0110", field({ types: ["string"] })), "0110");
  assert.deepEqual(readValue("1, -.5, 0.3+1.j", taps), [1, -0.5, "0.3+1.j"]);
  const corners = field({ unit: "Hz", prefixed: true, types: ["array"] });
  assert.deepEqual(readValue(showValue([1.5e9], corners), corners), ["1.5 GHz"]);
  assert.deepEqual(readValue("1 GHz 2e9", corners), ["1 GHz", 2e9]);
  assert.deepEqual(readValue("b.s4p", taps, { file: "a.csv", column: 2 }), { file: "b.s4p", column: 2 });
});
