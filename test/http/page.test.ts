import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { paths } from "../../src/security/files.js";
import { lagOf } from "../../web/picture.js";
import { secured } from "../support/secured.js";
import { eventually } from "../support/wait.js";
import { served } from "./support.js";

const executablePath = process.env.CHROMIUM || "/usr/bin/chromium";
const isSkipped = !existsSync(executablePath) && process.env.CI !== "true";
if (isSkipped)
  process.stderr.write(`Skipping the status page's tests: no browser at ${executablePath}; set CHROMIUM\n`);

test("a lag that the age of a node's report explains is not shown", () => {
  const site = { nodes: [{ commitIndex: 1000 }, { commitIndex: 975 }] };
  expect([100, 10, undefined].map((throughput) => lagOf(site.nodes[1], site, throughput))).toEqual([0, 25, 25]);
});

describe.skipIf(isSkipped)("in a browser", () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath, chromiumSandbox: process.getuid?.() !== 0 });
  });
  afterAll(() => browser?.close());

  async function visit(url: string) {
    const page = await browser.newPage({ ignoreHTTPSErrors: true });
    onTestFinished(() => page.close());
    const seen = { faults: [], urls: [] };
    page.on("pageerror", (error) => seen.faults.push(error.message));
    page.on("console", (message) => message.type() === "error" && seen.faults.push(message.text()));
    page.on("request", (request) => seen.urls.push(request.url()));
    const response = await page.goto(url);
    const shows = (selector, text) => eventually(async () => expect(await page.textContent(selector)).toContain(text));
    return { page, response, shows, ...seen };
  }

  test("the page follows a speaker failover, and says what the stream waits on", async () => {
    const markup = '<img src="x" id="injected">';
    const apply = () => {
      throw new Error(markup);
    };
    const machines = () => ({ machines: { fragile: { apply, snapshot: () => "", restore() {} } } });
    const { cluster, at } = await served([3, 1], {}, machines);
    const origin = `http://${cluster.member("a3").http}/`;
    const { page, response, shows, faults, urls } = await visit(origin);
    const speaker = () => page.getAttribute('[data-site="a"] .speaker', "data-node");
    expect(response.headers()["content-security-policy"]).toContain("default-src 'none'");
    await shows("#headline", "The stream is flowing");
    await shows(".link", " ms");
    expect(await page.locator(".node").count()).toBe(4);
    await eventually(async () => {
      await at("a1").post("/v1/speaker?node=a1");
      expect(await speaker()).toBe("a1");
    });

    await cluster.stop("a1");
    await shows("#detail", "Nodes down: a1.");
    await eventually(async () => expect(["a2", "a3"]).toContain(await speaker()));
    await shows("#changes", `${await speaker()} speaks for a`);
    await eventually(async () => {
      await at("a3").post("/v1/stream", "x");
      expect(await page.textContent(".latency strong")).toMatch(/\d ms/);
    });

    const { client } = cluster.node("a3");
    await expect(client.submit("fragile", "x", { timeoutMs: 10_000 })).rejects.toThrow();
    await shows("#detail", markup);
    expect(await page.locator("#injected").count()).toBe(0);

    await cluster.stop("b1");
    await client.append("held", { ack: "site" });
    await shows("#headline", "The stream is waiting on site b");
    await shows(".latency strong", "appends are waiting");
    expect(faults).toEqual([]);
    expect(urls.filter((url) => !url.startsWith(origin))).toEqual([]);
    await cluster.stop("a3");
    await shows("#headline", "a3 does not answer");
  });

  test("without a majority of its site, the page does not deny that there are appends", async () => {
    const { cluster } = await served([2]);
    await cluster.stop("a2");
    const { shows } = await visit(`http://${cluster.member("a1").http}/`);
    await shows(".latency strong", "appends must wait");
  });

  test("labels are readable and in view on a phone and on a desktop, for one, three and five sites", async () => {
    const { cluster } = await served();
    const status = cluster.node("a1").status();
    const { page } = await visit("about:blank");
    for (const names of ["a", "abc", "abcde"].map((letters) => [...letters])) {
      const [site] = status.topology;
      const links = names.map((name) => ({ name, up: true, direct: true, rttMs: 170 }));
      const nodesOf = (name) => [1, 2, 3].map((number) => ({ ...site.nodes[0], name: name + number }));
      const topology = names.map((name) => ({ ...site, name, speaker: `${name}1`, nodes: nodesOf(name), links }));
      await page.route("**/v1/status", (route) => route.fulfill({ json: { ...status, topology } }));
      for (const width of [375, 1280]) {
        await page.setViewportSize({ width, height: 800 });
        await page.goto(`http://${cluster.member("a1").http}/`);
        await page.waitForSelector(".chart text");
        const labels = await page.evaluate(() =>
          [...document.querySelectorAll("svg text")].map((text) => {
            const { left, right } = text.getBoundingClientRect();
            const sizePx = Number.parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a;
            return { text: text.textContent, sizePx, left, right };
          }),
        );
        expect(labels.map(({ text }) => text)).toContain(`${names.at(-1)}3`);
        expect(labels.filter(({ sizePx, left, right }) => sizePx < 10 || left < 0 || right > width)).toEqual([]);
      }
    }
  });

  test("in a secured cluster, the page asks for a token and keeps it out of URLs", async () => {
    const { cluster, directory } = await secured([1], { http: true });
    const token = readFileSync(paths.token(directory, "admin"), "utf8").trim();
    const { page, shows, urls } = await visit(`https://${cluster.member("a1").http}/`);
    for (const [typed, headline] of [
      ["wrong", "The token is unknown"],
      [token, "The stream is flowing"],
    ]) {
      await page.fill("#token", typed);
      await page.press("#token", "Enter");
      await shows("#headline", headline);
    }
    expect(urls.join()).not.toContain(token);
  });

  test("a page from another origin cannot append", async () => {
    const { cluster, http } = await served();
    const other = createServer((_, response) => response.end("another page"));
    onTestFinished(() => other.close().closeAllConnections());
    await once(other.listen(0, "127.0.0.1"), "listening");
    const { page } = await visit(`http://127.0.0.1:${other.address().port}/`);
    const send = (url) => fetch(url, { method: "POST", mode: "no-cors", body: "x" }).then(String, String);
    await page.evaluate(send, `http://${cluster.member("a1").http}/v1/stream`);
    expect(await http.metric("mencius_http_requests_total", 'route="/v1/stream"', 'status="403"')).toBe(1);
    expect((await http.get("/v1/stream")).json.entries).toEqual([]);
  });
});
