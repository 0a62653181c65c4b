import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import { parse } from "yaml";
import type { Route } from "../route.js";

const WEB = new URL("../../../web/", import.meta.url);
const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** The status page and the API's description. All are read at start-up, so no request ever names a file. */
export async function fileRoutes(): Promise<Route[]> {
  const routes: Route[] = [];
  for (const name of await readdir(WEB)) {
    const type = TYPES[extname(name)];
    if (!type) continue;
    const reply = { type, content: await readFile(new URL(name, WEB)) };
    const path = name === "index.html" ? "/" : `/web/${name}`;
    routes.push({ method: "GET", path, need: "nothing", handle: () => reply });
  }

  const source = await readFile(new URL("openapi.yaml", WEB), "utf8");
  let description: object | undefined;
  const handle = () => {
    description ??= parse(source) as object;
    return { json: description };
  };
  return [...routes, { method: "GET", path: "/openapi.json", need: "nothing", handle }];
}
