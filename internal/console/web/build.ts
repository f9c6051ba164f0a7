// Builds the console into ../dist, or $OUT. The same source always gives the same bytes.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { buildSync } from "esbuild";

const out = process.env.OUT ?? "../dist";
mkdirSync(out, { recursive: true });
for (const old of readdirSync(out)) rmSync(join(out, old));

const { metafile } = buildSync({
  entryPoints: ["src/main.tsx", "src/style.css"],
  outdir: out,
  entryNames: "[name]-[hash]",
  loader: { ".woff2": "file" },
  bundle: true,
  splitting: true,
  minify: true,
  format: "esm",
  target: ["chrome120", "firefox120", "safari17"],
  legalComments: "none",
  metafile: true,
});

function built(entry: string): string {
  return basename(Object.keys(metafile.outputs).find((file) => metafile.outputs[file]?.entryPoint === entry) ?? "");
}

const page = readFileSync("src/index.html", "utf8");
writeFileSync(join(out, "index.html"), page.replace("main.js", built("src/main.tsx")).replace("style.css", built("src/style.css")));
copyFileSync("src/icon.svg", join(out, "icon.svg"));

// Their licences ask to go wherever the libraries do.
const libraries = new Set(Object.keys(metafile.inputs).flatMap((file) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(file)?.[1] ?? []));
const notices = [...libraries].sort().map((name) => {
  const folder = join("node_modules", name);
  const { license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8")) as { license: string };
  const file = readdirSync(folder).find((f) => /^licen[cs]e/i.test(f));
  return `${name}: ${license}\n\n${file ? readFileSync(join(folder, file), "utf8") : ""}`;
});
writeFileSync(join(out, "licences.txt"), notices.join("\n\n"));
