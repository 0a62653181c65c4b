import SwaggerParser from "@apidevtools/swagger-parser";
import { expect, test } from "vitest";
import { allRoutes } from "../../src/http/routes/all.js";
import { served } from "./support.js";

/** Holds a reply against its schema, and allows no field that the schema does not name. */
function expectToFit(value, schema, where: string) {
  const kind = Array.isArray(value) ? "array" : typeof value;
  expect(kind, where).toBe(schema.type === "integer" ? "number" : schema.type);
  if (kind === "array") for (const item of value) expectToFit(item, schema.items, `${where}[]`);
  if (kind !== "object") return;
  expect(Object.keys(value), where).toEqual(expect.arrayContaining(schema.required ?? []));
  for (const [name, field] of Object.entries(value)) {
    if (schema.properties[name] || !schema.additionalProperties) {
      expectToFit(field, schema.properties[name] ?? {}, `${where}.${name}`);
    }
  }
}

test("the description is valid, and has exactly the routes, rights and parameters that are served", async () => {
  const { http } = await served();
  const { paths } = await SwaggerParser.validate((await http.get("/openapi.json")).json);
  const described = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { parameters = [], "x-need": need }]) => {
      const names = parameters.filter((each) => each.in === "query").map(({ name }) => name);
      return `${method.toUpperCase()} ${path} ${need} ${names.sort()}`;
    }),
  );
  const routes = (await allRoutes({ client: {} }, undefined))
    .filter(({ path }) => path !== "/" && !path.startsWith("/web/"))
    .map(({ method, path, need, parameters = [] }) => `${method} ${path} ${need} ${parameters.toSorted()}`);
  expect(described.sort()).toEqual(routes.sort());
  expect(await http.put("/v1/stream")).toMatchObject({ status: 405, headers: { allow: "POST, GET" } });
});

test("replies fit their schemas", async () => {
  const { http } = await served();
  const { paths } = await SwaggerParser.dereference((await http.get("/openapi.json")).json);
  let latest = {};
  for (const [method, target, expected, body] of [
    ["POST", "/v1/kv/lease?ttlMs=600000", 200],
    ["POST", "/v1/kv/lease/renew?lease=1", 200],
    ["DELETE", "/v1/kv/lease?lease=1", 200],
    ["DELETE", "/v1/kv/lease?lease=1", 404],
    ["POST", "/v1/stream?topic=t", 200, "x"],
    ["POST", "/v1/stream?ack=site", 202],
    ["PUT", "/v1/kv?key=k", 200, "v"],
    ["PUT", "/v1/kv?key=%FF", 200, Buffer.from([255])],
    ["GET", "/v1/kv?key=%FF", 200],
    ["GET", "/v1/kv/range?limit=1", 200],
    ["POST", "/v1/kv/txn", 200, '{"success":[{"get":"k"}]}'],
    ["DELETE", "/v1/kv?key=k", 200],
    ["PUT", "/v1/kv?key=%FF&previous=true", 200, "w"],
    ["GET", "/v1/kv/range?count=true&sortBy=value", 200],
    ["POST", "/v1/kv/txn", 200, '{"success":[{"txn":{"success":[{"get":{"prefix":""},"count":true}]}}]}'],
    ["DELETE", "/v1/kv?prefix=&previous=true", 200],
    ["POST", "/v1/kv/lease?ttlMs=600000&alias=-7", 200],
    ["POST", "/v1/kv/lock/join?name=l&lease=LEASE", 200],
    ["GET", "/v1/kv/lock/wait?name=l&token=TOKEN", 200],
    ["DELETE", "/v1/kv/lock?name=l&token=TOKEN", 200],
    ["POST", "/v1/kv/election/join?name=e&lease=LEASE", 200, "v"],
    ["GET", "/v1/kv/election/wait?name=e&token=TOKEN", 200],
    ["PUT", "/v1/kv/election?name=e&token=TOKEN", 200, "w"],
    ["GET", "/v1/kv/election?name=e", 200],
    ["GET", "/v1/kv/lease?alias=-7&keys=true", 200],
    ["GET", "/v1/kv/leases", 200],
    ["DELETE", "/v1/kv/election?name=e&token=TOKEN", 200],
    ["POST", "/v1/kv/compact?revision=2", 200],
    ["PUT", "/v1/kv/quota?bytes=100", 200],
    ["GET", "/v1/kv/usage", 200],
    ["GET", "/v1/stream", 200],
    ["GET", "/v1/stream?topic=t", 200],
    ["GET", "/v1/status", 200],
    ["POST", "/v1/speaker?node=a1", 200],
  ]) {
    const filled = target.replace("LEASE", latest.lease).replace("TOKEN", latest.token);
    const { status, json } = await http.call(method)(filled, body);
    latest = { ...latest, ...json };
    expect(status, target).toBe(expected);
    const { responses } = paths[target.split("?")[0]][method.toLowerCase()];
    expectToFit(json, (responses[status] ?? responses.default).content["application/json"].schema, target);
  }
});
