import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import { PACKAGE_ROOT } from "../../common/package-root.js";
import type { Route } from "../route.js";

const WEB = new URL("web/", PACKAGE_ROOT);
const PATHS: Readonly<Record<string, string>> = { "index.html": "/", "openapi.json": "/openapi.json" };
const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".json": "application/json",
  ".svg": "image/svg+xml",
};

/** The status page and the API's description. All are read at start-up, so no request ever names a file. */
export async function fileRoutes(): Promise<Route[]> {
  const routes: Route[] = [];
  for (const name of await readdir(WEB)) {
    const type = TYPES[extname(name)];
    if (!type) continue;
    const reply = { type, content: await readFile(new URL(name, WEB)) };
    routes.push({ method: "GET", path: PATHS[name] ?? `/web/${name}`, need: "nothing", handle: () => reply });
  }
  return routes;
}
