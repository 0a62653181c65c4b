import { once } from "node:events";
import { request } from "node:http";
import { request as tlsRequest } from "node:https";
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { embedded } from "../support/embedded.js";

/** A caller of one node. Unlike `fetch`, it sends any header, and can trust a private authority. */
export function httpAt(address: string, { ca = undefined, token = undefined } = {}) {
  const [host, port] = address.split(":");

  async function open(method: string, path: string, body = undefined, headers = {}) {
    const all = { ...(token && { authorization: `Bearer ${token}` }), ...headers };
    const sent = (ca ? tlsRequest : request)({ host, port, method, path, ca, headers: all, agent: false });
    sent.on("error", () => {});
    const [response] = await once(sent.end(body), "response");
    response.on("error", () => {});
    return response;
  }

  const call =
    (method: string) =>
    async (path: string, body = undefined, headers = {}) => {
      const response = await open(method, path, body, headers);
      const bytes = await buffer(response);
      const isJson = response.headers["content-type"] === "application/json" && method !== "HEAD";
      const text = bytes.toString();
      return { status: response.statusCode, headers: response.headers, bytes, text, json: isJson && JSON.parse(text) };
    };
  const get = (path: string, headers = {}) => call("GET")(path, undefined, headers);

  return {
    call,
    get,
    post: call("POST"),
    put: call("PUT"),
    delete: call("DELETE"),

    /** The value of the first sample whose line holds all these parts. */
    async metric(name: string, ...labels: string[]) {
      const lines = (await get("/metrics")).text.split("\n");
      const line = lines.find((each) => each.startsWith(`${name}{`) && labels.every((label) => each.includes(label)));
      return line && Number(line.split(" ").at(-1));
    },

    /** An event stream. Nothing is read from it but on demand. */
    async events(path: string, headers = {}) {
      const response = await open("GET", path, undefined, headers);
      onTestFinished(() => void response.destroy());
      const blocks = blocksOf(response);
      const next = async (field: string) => {
        for (;;) {
          const { value } = await blocks.next();
          if (!value || field in value) return value;
        }
      };
      const take = async (count: number) => {
        const taken = [];
        while (taken.length < count) taken.push(await next("data"));
        return taken;
      };
      return { status: response.statusCode, next, take, close: () => response.destroy() };
    },

    /** A bare connection. `heard` resolves with all that the node sent, once it is closed. */
    async socket() {
      const socket = connect(Number(port), host).on("error", () => {});
      onTestFinished(() => void socket.destroy());
      let text = "";
      socket.on("data", (chunk) => {
        text += chunk.toString("latin1");
      });
      const heard = new Promise<string>((resolve) => socket.on("close", () => resolve(text)));
      await once(socket, "connect");
      return { socket, heard, soFar: () => text };
    },
  };
}

async function* blocksOf(input) {
  let block = {};
  for await (const line of createInterface({ input })) {
    const [, field, value] = /^(\w*): (.*)$/s.exec(line) ?? [];
    if (line) block[field || "comment"] = field === "data" ? JSON.parse(value) : value;
    else {
      yield block;
      block = {};
    }
  }
}

/** An embedded cluster with HTTP, whose nodes are ready. `http` calls a1. */
export async function served(shape = [1], settings = {}, nodeOptions = undefined) {
  const cluster = await embedded(shape, { http: true, ...settings }, nodeOptions);
  await Promise.all(cluster.names.map((name) => cluster.node(name).client.kv.get("ready")));
  const at = (name: string) => httpAt(cluster.member(name).http);
  return { cluster, at, http: at("a1"), client: cluster.node("a1").client };
}
