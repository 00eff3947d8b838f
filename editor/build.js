// Builds the page into the Python package, or into the folder that is named, with the notices of all that it bundles.
import { build } from "esbuild";
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { argv } from "node:process";

const PERMISSIVE = ["MIT", "ISC", "BSD-2-Clause", "BSD-3-Clause", "0BSD", "Apache-2.0"];
// One package is published without its repository's licence file, and one comes inside another's bundle.
const LICENSED_WITH = { "react-compiler-runtime": "node_modules/react" };
const INLINED = ["node_modules/@dagrejs/graphlib"];
const GENERATED = "Generated from editor/ by `npm run build`. Do not edit.";
const outdir = argv[2] ?? "../tailwave/editor/page";
const banner = `/* ${GENERATED} Third-party licences are in notices.txt. */`;

const { metafile } = await build({
  entryPoints: { editor: "src/main.tsx" },
  outdir,
  bundle: true,
  minify: true,
  metafile: true,
  target: "es2022",
  legalComments: "none",
  banner: { js: banner, css: banner },
  logLevel: "warning",
});

function notice(folder) {
  const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  if (!PERMISSIVE.includes(license))
    throw new Error(`${name} is under ${license}, which is not known to be permissive.`);
  const home = LICENSED_WITH[name] ?? folder;
  const file = readdirSync(home).find((one) => /^licen[cs]e/i.test(one));
  if (!file) throw new Error(`${name} has no licence file.`);
  return `${name} ${version} (${license})\n\n${readFileSync(`${home}/${file}`, "utf8").trim()}`;
}

const folders = Object.keys(metafile.inputs).flatMap((path) => path.match(/^.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? []);
const notices = [
  `${GENERATED}\nThe editor's page holds this software of others.`,
  ...[...new Set([...folders, ...INLINED])].sort().map(notice),
];
writeFileSync(`${outdir}/notices.txt`, `${notices.join(`\n\n${"-".repeat(80)}\n\n`)}\n`);
copyFileSync("src/index.html", `${outdir}/index.html`);
